"""The Internet checksum (RFC 1071), summed in the machine's little-endian order."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import ptr8, ptr16, uint


@micropython.viper
def checksum(data: ptr16, total: int, at: int, count: int) -> int:
    """Add `count` bytes to the sum `total`, and fold it to 16 bits. Intact data gives 0xFFFF.

    The complement, stored little-endian, is the checksum field. `count` is at most 16 KiB,
    and `total` under 2^20.
    """
    data = ptr16(uint(data) + at)
    odd = 0
    if uint(data) & 1 and count:  # sum the rest with its bytes swapped (RFC 1071 section 2 B)
        odd = 1
        total = (total + ptr8(data)[0]) << 8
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
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return ((total & 0xFF) << 8 | total >> 8) if odd else total
