"""nic.hold_bus(): lend the SPI bus to another device."""

from micropython import const

from ..core import engine

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import SPI


class BusHold:
    def __init__(self, spi: "SPI", description: str, lend_mode_0: bool) -> None:
        """`description` is the bus's repr from when the interface was made."""
        self._configure: "Callable[..., object]" = getattr(spi, "init", dict)  # which takes any keywords
        self._lend = self._configure if lend_mode_0 else dict
        self._settings = {}
        for name in ("baudrate", "polarity", "phase", "bits", "firstbit"):
            value = description.partition(name + "=")[2].split(",")[0].rstrip(")")
            if value.isdigit():
                self._settings[name] = int(value)

    # Neither of these jumps, so Ctrl-C cannot come between the settings and the lock.

    def __enter__(self) -> None:
        engine.lock.__enter__()
        engine.release_bus()  # a transfer by DMA may still be running
        self._lend(polarity=0, phase=0)

    def __exit__(self, _kind: object, _error: object, _trace: object) -> None:
        try:
            engine.release_bus()  # the other device's last bytes may be on their way out, or in the receive FIFO
            self._configure(**self._settings)
        finally:
            engine.lock.__exit__(None, None, None)
