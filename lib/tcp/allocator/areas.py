"""An ESP32's heap, which is made of areas that MicroPython takes from ESP-IDF's memory as it needs them.

Each new area is as large as all the others, or else it is ESP-IDF's largest block, whole. Without PSRAM the stack and a
modest program outgrow the first two, and the third would take the only block in which TLS can have its buffer.
"""

import gc

import esp32  # type: ignore[import-not-found]
from micropython import const

_WORD_BYTES = const(4)
_BLOCK_BYTES = const(4 * _WORD_BYTES)  # a tuple of one item takes one
_LEFT_FOR_TLS = const(20_000)  # bytes in one block; the rest of what it needs comes from smaller ones
_LEFT_FOR_CODE = const(3000)  # more, where the machine code of `fast` takes one of those
_LARGEST_AREA = const(95_000)  # a chip with more memory gets a build with more machine code, which needs the rest
_ELBOW_ROOM = const(8192)  # buffers would break these last bytes into gaps that are too small for a request over TLS
_ONE_AREA = const(64 * 1024)  # at most
_PSRAM = const(1_000_000)  # a block this large is there
_ANCHOR_ITEMS = const(16)

_anchor: "list[None]" = []


def _untaken_bytes() -> int:
    """Return the bytes that gc.mem_free() counts although the heap has not taken them yet."""
    return max(region[2] for region in esp32.idf_heap_info(esp32.HEAP_DATA))


def reserved_bytes() -> int:
    """Return how much of gc.mem_free() the stack's buffers should leave alone, so that no area is added for them."""
    block = _untaken_bytes()
    return block + _ELBOW_ROOM if block < _PSRAM else 0


def fill() -> None:
    """Fill what is free with garbage. The order of the areas is not that of their addresses, so that means all."""
    for number in range((gc.mem_free() - _untaken_bytes()) // _BLOCK_BYTES):
        _ = (number,)


def widen(is_fast: bool) -> None:
    """Before the stack loads, have the second area made as large as TLS can spare, so that no third is needed soon."""
    global _anchor
    block = _untaken_bytes()
    taken = gc.mem_alloc() + gc.mem_free() - block
    left = _LEFT_FOR_TLS + _LEFT_FOR_CODE if is_fast else _LEFT_FOR_TLS
    wanted = min(block - left, _LARGEST_AREA)
    if taken <= _ONE_AREA < wanted and block < _PSRAM:
        _anchor = [None] * (wanted // _WORD_BYTES)  # an area is made to fit what does not fit elsewhere
        # MicroPython gives back an area that holds one block or none. So the list stays, shrunk where it lies.
        del _anchor[2 * _ANCHOR_ITEMS :]
        while len(_anchor) > _ANCHOR_ITEMS:
            _anchor.pop()  # which halves its room
