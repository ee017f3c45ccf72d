"""Looking into a memoryview, as the interpreter lays it out.

That layout is checked on known views when this module loads. If it differs, the answer is "don't know", which is safe
and only slower.
"""

import struct

from micropython import const

from ..core.hot import frequent
from ..core.places import address_of
from .memory import copy

_WORD = struct.calcsize("P")
_TYPE_CODE_MASK = const(0x7F)  # the top bit says whether the view is writable
_BYTE_CODES = b"B\1"  # the second is a bytearray's

_code = bytearray(1)
_views_known = True


@frequent
def holds_bytes(view: memoryview) -> bool:
    """Return true only if each item of the view is a byte. It allocates nothing, if an address is a small int."""
    if not _views_known:
        return False
    # Stock firmware has no memoryview.itemsize, and every other way to learn it allocates.
    copy(_code, address_of(view), 0, _WORD, 1)  # the type code follows the pointer to the type
    return _code[0] & _TYPE_CODE_MASK in _BYTE_CODES


def _views_are_known() -> bool:
    from array import array

    try:
        return [holds_bytes(memoryview(each)) for each in (b"", bytearray(1), array("H"))] == [True, True, False]
    except TypeError:  # without viper, nothing can be copied from an address
        return False


_views_known = _views_are_known()
del _views_are_known
