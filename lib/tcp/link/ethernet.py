"""Ethernet framing over whichever link is attached.

A link is a module or an object with these members:

    start(), stop()
    receive() -> int      give a few frames to ethernet.receive, one by one in `incoming`; return how many
    send(length, defer)   send the frame in `outgoing`; with `defer`, it may wait for the next send or flush()
    flush()
    maintain() -> bool    look after the device, four times a second; return whether the cable is up
    multicast(wanted)     let multicast frames in, or not
    release()             leave the bus idle after an exception
    interrupt, rearm()    on a board: the INT pin or None, and what lets it fall again
    wait(milliseconds)    on the Unix port: sleep until a frame may be there
"""

import micropython
from micropython import const

from ..core.counters import count, frames
from ..wire.frames import incoming, outgoing

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16, ptr32

_SHORTEST = const(60)

mac = bytearray(6)
link: "Any" = None
handlers: "dict[int, Callable[[int], Any]]" = {}  # by EtherType; each is given the payload's length
observer: "Callable[[bytearray, int], Any] | None" = None  # sees each frame (buffer, length); it starts at byte 6


@micropython.viper
def receive(length: int) -> object:
    frame = ptr16(incoming)
    own = ptr16(mac)
    received = ptr32(frames)
    received[0] = (received[0] + 1) & 0x3FFFFFFF
    if observer:
        observer(incoming, length)
    if length < 14 or frame[6] & 1:  # a group address is no source
        count("ethernet_malformed")
    elif frame[3] & 1 == 0 and (frame[3] ^ own[0]) | (frame[4] ^ own[1]) | (frame[5] ^ own[2]):
        count("ethernet_not_ours")
    else:
        handler = handlers.get(ptr8(frame)[18] << 8 | ptr8(frame)[19])
        if handler:
            handler(length - 14)
        else:
            count("ethernet_unknown_type")


@micropython.viper
def send(destination: ptr16, kind: int, length: int, defer: object) -> object:
    """Send the `length` bytes of payload in `outgoing`. `destination` starts with a MAC address."""
    frame = ptr16(outgoing)
    own = ptr16(mac)
    frame[3] = destination[0]
    frame[4] = destination[1]
    frame[5] = destination[2]
    frame[6] = own[0]
    frame[7] = own[1]
    frame[8] = own[2]
    frame[9] = kind >> 8 | kind << 8
    length += 14
    while length < _SHORTEST:  # or the padding would show an earlier frame
        ptr8(frame)[6 + length] = 0
        length += 1
    if link:
        sent = ptr32(frames)
        sent[1] = (sent[1] + 1) & 0x3FFFFFFF
        if observer:
            observer(outgoing, length)
        link.send(length, defer)


def flush() -> None:
    if link:
        link.flush()
