"""The Internet checksum (RFC 1071), summed in the machine's little-endian order."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import ptr8, ptr16, uint


@micropython.viper
def checksum(data: ptr16, extra: int, at: int, count: int) -> int:
    """Return the checksum field for `count` bytes, which is 0 if they hold a right one.

    `count` is at most 16 KiB. `extra`, under 2^20, is the sum of what else is covered.
    """
    data = ptr16(uint(data) + at)
    total = 0
    swapped = True
    if uint(data) & 1 and count:  # then the words that the machine reads are big-endian (RFC 1071 section 2 B)
        swapped = False
        total = ptr8(data)[0] << 8
        data = ptr16(uint(data) + 1)
        count -= 1
    end = uint(data) + (count & -32)
    while uint(data) < end:
        total += data[0] + data[1] + data[2] + data[3] + data[4] + data[5] + data[6] + data[7]
        total += data[8] + data[9] + data[10] + data[11] + data[12] + data[13] + data[14] + data[15]
        data = ptr16(uint(data) + 32)
    end = uint(data) + (count & 30)
    while uint(data) < end:
        total += data[0]
        data = ptr16(uint(data) + 2)
    if count & 1:
        total += ptr8(data)[0]
    if swapped:  # folding turns this shift into a swap of the two bytes
        total = ((total & 0xFFFF) + (total >> 16)) << 8
    total += extra
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF
