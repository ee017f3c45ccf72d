"""The words that inject faults into a running emulated board. main.mjs carries them out."""

import math
from typing import NamedTuple

from ..errors import ToolError


class Word(NamedTuple):
    meaning: str
    argument: str = ""
    largest: float = math.inf


WORDS = {
    "counts": Word("report frames, SPI traffic, idle time and the driver's misuse of the chip"),
    "unplug": Word("pull the cable"),
    "plug": Word("put the cable back"),
    "loss": Word("lose this share of the frames in each direction, from 0 to 1", "SHARE", 1),
    "delay": Word("delay each direction", "MS"),
    "reset": Word("reset the RP2040 alone, as its RUN pin does, whatever it is doing"),
    "brownout": Word("reset the W5500 alone"),
    "wrong-length": Word("give the next frame received this length header", "BYTES", 0xFFFF),
    "lose-send-ok": Word("send so many frames without raising SEND_OK", "COUNT"),
    "hang-send": Word("the next SEND never ends, until the chip's socket is closed"),
    "lose-edge": Word("the RP2040 misses so many falling edges of INT", "COUNT"),
    "cut-int": Word("disconnect the INT wire, which then reads high"),
    "wire-int": Word("connect the INT wire again"),
    "bus-zeros": Word("the SPI bus reads all zeros for this long; 0 ends it", "MS"),
    "bus-ones": Word("the SPI bus reads all ones for this long; 0 ends it", "MS"),
    "bus-limit": Word("SPI reads are garbled above this clock", "HZ"),
    "slow-reset": Word("from now on the W5500 is deaf for this long after a reset", "MS"),
    "mode-0-only": Word("from now on the W5500 does not answer in SPI mode 3"),
    "overrun": Word("the SPI receive FIFO loses this byte of the next transfer that has so many", "POSITION"),
}


def describe() -> str:
    return "\n".join(f"  {f'{name} {word.argument}':20}{word.meaning}" for name, word in WORDS.items())


def parse(line: str) -> tuple[str, float]:
    """Return the word of a line such as "loss 0.02", and its number."""
    name, *values = line.split() or [""]
    if name not in WORDS:
        raise ToolError(f"{name!r} is not a control word. These are:", describe())
    word = WORDS[name]
    try:
        (value,) = map(float, values if word.argument else [*values, "0"])
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and 0 <= value <= word.largest):
        raise ToolError(f"Cannot do {line.strip()!r}.", f"{name} {word.argument}".strip() + f": {word.meaning}")
    return name, value
