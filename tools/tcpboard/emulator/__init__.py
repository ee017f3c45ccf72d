"""An emulated W5500-EVB-Pico that runs real MicroPython firmware, cabled to a private network."""

from .board import EmulatedBoard

__all__ = ["EmulatedBoard"]
