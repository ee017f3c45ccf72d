"""nic.hold_bus(): lend the SPI bus to another device."""

from micropython import const

from ..core import engine

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class BusHold:
    def __init__(self, link: "Any") -> None:
        self._spi = getattr(link, "spi", None)
        self._settings = {}
        for name in ("baudrate", "polarity", "phase", "bits"):  # machine.SPI tells them only in its repr
            value = str(self._spi).partition(name + "=")[2].split(",")[0].rstrip(")")
            if value.isdigit():
                self._settings[name] = int(value)

    def __enter__(self) -> None:
        engine.lock.__enter__()

    def __exit__(self, *_: "Any") -> None:
        try:
            self._spi.init(**self._settings) if self._settings else None
        finally:
            engine.lock.__exit__(None, None, None)
