"""What the stack asks of a link, which is a module or an object. Nothing imports this at run time."""

from typing import Protocol

from machine import Pin

class Hold(Protocol):
    def __enter__(self) -> object: ...
    def __exit__(self, kind: object, error: object, trace: object, /) -> object: ...

class Link(Protocol):
    interrupt: Pin | None  # on a board: the INT pin
    buffer_bytes: int  # what the device holds of frames that have not been read. More are lost.

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def receive(self) -> int:
        """Give a few frames to ethernet.receive, one by one in `incoming`. Return how many."""
    def send(self, length: int, defer: bool, /) -> None:
        """Send the frame in `outgoing`. With `defer`, it may wait for the next call."""
    def flush(self) -> None: ...
    def maintain(self) -> bool:
        """Look after the device, four times a second. Return whether the cable is up."""
    def mode(self) -> tuple[int, bool]:
        """Return the cable's Mbit/s, or 0 if unknown, and whether it is full duplex, as maintain() last saw them."""
    def multicast(self, wanted: bool, /) -> None:
        """Let multicast frames in, or not. Once IPv6 has a handler, this call lets its frames in too."""
    def release(self) -> object:
        """Leave the bus idle after an exception."""
    def hold(self) -> Hold:
        """Return the context of nic.hold_bus()."""
    def show_registers(self) -> None: ...
    def rearm(self) -> None:
        """On a board: let INT fall again."""
    def wait(self, milliseconds: int) -> None:
        """On the Unix port: sleep until a frame may be there."""
