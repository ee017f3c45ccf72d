"""Programs' buffers, measured before viper touches them."""

import struct

from micropython import const

from ..core import engine, features
from ..core.hot import frequent, hot

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import Buffer


@hot
def size_in_bytes(buffer: "Buffer", writable: bool) -> int:
    kind = type(buffer)
    if kind is bytearray or kind is bytes and not writable:
        return len(buffer)
    return _measure(buffer, writable)


@frequent
def _measure(buffer: "Buffer", writable: bool) -> int:
    if writable:
        struct.pack_into("", buffer, 0)  # raises TypeError if it is read-only
    view = memoryview(buffer) if type(buffer) is not memoryview else buffer
    return len(view) if type(buffer) is str or _holds_bytes(view) else len(view) * len(bytes(view[:1]))


def _learn_of_views(view: memoryview) -> bool:
    global _holds_bytes
    try:
        with features.importing():
            from ..wire.objects import holds_bytes
    except engine.SHORTAGES:  # so take the slow way
        return False
    _holds_bytes = holds_bytes
    return holds_bytes(view)


_holds_bytes: "Callable[[memoryview], bool]" = _learn_of_views
