"""Plain Python in place of the viper modules, for a MicroPython with no native emitter.

Unlike viper, these check their bounds and alignment, so the fuzzer runs on them too.
"""

import sys
import time

import uctypes
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    Buffer = bytes | bytearray | memoryview

_FARTHEST = const(0x20000000)
NEWLINE = ord("\n")


def _bytes(buffer: "Buffer", at: int, count: int, alignment: int = 1) -> memoryview:
    view = memoryview(buffer)
    size = len(view) * len(bytes(view[:1]))
    if not 0 <= at <= at + count <= size or at % alignment:
        raise IndexError(f"{count} bytes at {at} of {size}")
    return memoryview(uctypes.bytearray_at(uctypes.addressof(view) + at, count))


def checksum(data: "Buffer", extra: int, at: int, count: int) -> int:
    total = extra
    for index, byte in enumerate(_bytes(data, at, count)):
        total += byte if index % 2 else byte << 8
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def copy(target: "Buffer", source: "Buffer", target_at: int, source_at: int, count: int) -> None:
    if count > 0:
        _bytes(target, target_at, count)[:] = _bytes(source, source_at, count)


def same_word(first: "Buffer", second: "Buffer", first_at: int, second_at: int) -> bool:
    return _bytes(first, first_at, 4, 4) == _bytes(second, second_at, 4, 4)


def copy_word(target: "Buffer", source: "Buffer", target_at: int, source_at: int) -> None:
    _bytes(target, target_at, 4, 4)[:] = _bytes(source, source_at, 4, 4)


def line_length(text: "Buffer", count: int) -> int:
    return bytes(_bytes(text, 0, count)).find(b"\n") + 1 or count


def distance(first: "Buffer", second: "Buffer", first_at: int, second_at: int) -> int:
    ahead = int.from_bytes(_bytes(first, first_at, 4), "big") - int.from_bytes(_bytes(second, second_at, 4), "big")
    return max(min((ahead + 2**31) % 2**32 - 2**31, _FARTHEST), -_FARTHEST)


def assign(target: "Buffer", source: "Buffer", target_at: int, source_at: int, increase: int) -> None:
    number = int.from_bytes(_bytes(source, source_at, 4), "big") + increase
    _bytes(target, target_at, 4)[:] = (number % 2**32).to_bytes(4, "big")


def find_address(table: "Buffer", wanted: "Buffer", wanted_at: int, stride: int, size: int) -> int:
    address = _bytes(wanted, wanted_at, 16, 4)
    for at in range(0, size, stride):
        if _bytes(table, at, 16, 4) == address:
            return at
    return -1


def move_up(target: "Buffer", source: "Buffer", target_at: int, source_at: int, count: int) -> None:
    count += -count % 4
    _bytes(target, target_at, count, 4)[:] = bytes(_bytes(source, source_at, count, 4))


bulk_copy = copy

acquire: "Callable[[bool], bool]"
release: "Callable[[], None]"
on_contention: "Callable[[object], None]"
on_entry: "Callable[[], None]"
on_failure: "Callable[[type, BaseException | None], bool]"
owner = 0


class Lock:
    """Ctrl-C just as this is taken can leave it held."""

    def __enter__(self) -> None:
        global owner
        began = time.ticks_ms()
        while not acquire(False):  # noqa: F821  (the engine gives these)
            on_contention(began)  # noqa: F821
        try:
            return on_entry()  # noqa: F821
        except BaseException:
            try:
                on_failure(BaseException, None)  # noqa: F821
            finally:
                owner = 0
                release()  # noqa: F821
            raise

    def __exit__(self, kind: "type | None", error: "BaseException | None", _trace: object) -> bool:
        global owner
        try:
            return bool(kind and on_failure(kind, error))  # noqa: F821
        finally:
            owner = 0
            release()  # noqa: F821


for _name in ("core.lock", "wire.checksum", "wire.memory", "wire.sequence", "ip6.words"):
    sys.modules[__name__.rpartition(".")[0] + "." + _name] = sys.modules[__name__]
