"""What the driver asks of a bus, for the type checker. w5500_registers.py says what a `header` is."""

from collections.abc import Callable
from typing import Protocol

Register = Callable[[int, int, int], int]

class Bus(Protocol):
    def register(self, header: int, value: int, size: int, /) -> int:
        """Exchange one to three bytes, big-endian."""

    def read_frame(self, header: int, count: int, patient: bool, /) -> bool:
        """Read into `incoming` from LENGTH_AT on. Return whether every byte came.

        Unless it is `patient`, it gives up at once if prefetch() has not finished.
        """

    def write_frame(self, header: int, count: int, defer: bool, /) -> bool:
        """Write the frame in `outgoing`. Return whether the transfer still runs, which `defer` allows."""

    def lend(self, buffer: bytearray | None, /) -> object:
        """Give a bus that has prefetch() the buffer that this and `defer` need, or take it back while it is idle."""

    def settle(self) -> object:
        """End any transfer, and leave the bus idle and in order. Nothing can interrupt it."""

    @property
    def prefetch(self) -> Callable[[int, int], object] | None:
        """Begin the transfer that the next read_frame() will ask for, on a bus that works in the background."""
