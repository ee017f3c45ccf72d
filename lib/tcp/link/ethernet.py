"""Ethernet framing over whichever link is attached.

A link is a module or an object with these members:

    start(), stop()
    receive() -> int      give a few frames to ethernet.receive, one by one in `incoming`; return how many
    send(length, defer)   send the frame in `outgoing`; with `defer`, it may wait for the next call
    flush()
    maintain() -> bool    look after the device, four times a second; return whether the cable is up
    multicast(wanted)     let multicast frames in, or not
    release()             leave the bus idle after an exception
    interrupt, rearm()    on a board: the INT pin or None, and what lets it fall again
    wait(milliseconds)    on the Unix port: sleep until a frame may be there
"""

import micropython
from micropython import const

from ..core import engine
from ..core.counters import count, frames
from ..wire.frames import incoming, outgoing

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16, ptr32

_SHORTEST = const(60)

mac = bytearray(6)
last = bytearray(20)  # the IP destination of the last frame sent, or 0, and its header as in `outgoing`
link: "Any" = None
handlers: "dict[int, Callable[[int], Any]]" = {}  # by EtherType; each is given the payload's length
shortcut: "Callable[[int], bool]" = lambda _: False  # noqa: E731  (sees IPv4 first, and may take it)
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
    elif frame[9] != 0x0008 or not shortcut(length - 14):
        if frame[9] != 0x0008:
            ptr32(last)[0] = 0  # ARP may bring news
        handler = handlers.get(ptr8(frame)[18] << 8 | ptr8(frame)[19])
        if handler:
            handler(length - 14)
        else:
            count("ethernet_unknown_type")


@micropython.viper
def send(destination: ptr16, kind: int, length: int, defer: object) -> object:
    """Send the `length` bytes of payload in `outgoing`. `destination` starts with a MAC address."""
    header = ptr16(last)
    own = ptr16(mac)
    ptr32(header)[0] = ptr32(outgoing)[9] if kind == 0x0800 else 0
    header[3] = destination[0]
    header[4] = destination[1]
    header[5] = destination[2]
    header[6] = own[0]
    header[7] = own[1]
    header[8] = own[2]
    header[9] = kind >> 8 | kind << 8
    send_like_last(length, defer)


@micropython.viper
def send_like_last(length: int, defer: object) -> object:
    frame = ptr32(outgoing)
    header = ptr32(last)
    frame[1] = header[1]
    frame[2] = header[2]
    frame[3] = header[3]
    frame[4] = header[4]
    length += 14
    while length < _SHORTEST:  # or the padding would show an earlier frame
        ptr8(frame)[6 + length] = 0
        length += 1
    device = link
    if device:
        header = ptr32(frames)
        header[1] = (header[1] + 1) & 0x3FFFFFFF
        if observer:
            observer(outgoing, length)
        device.send(length, defer)


def forget_last() -> None:
    last[:4] = b"\0\0\0\0"


def flush() -> None:
    if link:
        link.flush()


engine.tasks.append(forget_last)  # so that ARP sees its entries in use
