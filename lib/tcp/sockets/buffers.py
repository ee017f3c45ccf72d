"""Programs' buffers, measured before viper touches them."""

import struct

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8


_POINTER_BYTES = struct.calcsize("P")
_PLAIN = (bytes, bytearray), (bytearray,)  # to read, and to write


@micropython.viper
def _holds_bytes(view: object) -> bool:
    # Stock firmware has no memoryview.itemsize, and every other way to learn it allocates.
    # The type code follows the object's type pointer: "B", or 1 for a bytearray's.
    code = ptr8(int(id(view)))[int(_POINTER_BYTES)] & 0x7F
    return code == 0x42 or code == 1


def size_in_bytes(buffer: "Any", writable: bool) -> int:
    if buffer.__class__ in _PLAIN[writable]:
        return len(buffer)
    if writable:
        struct.pack_into("", buffer, 0)  # raises TypeError if it is read-only
    if buffer.__class__ is memoryview and _holds_bytes(buffer):
        return len(buffer)
    view = memoryview(buffer)
    return len(view) * len(bytes(view[:1]))
