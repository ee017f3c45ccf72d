"""nic.send_ethernet(): a frame of the program's own, sent as it is."""

import errno

from micropython import const

from ..core import engine
from ..wire.frames import FRAME_AT, IP_AT, LONGEST_FRAME, outgoing
from ..wire.memory import copy
from . import ethernet
from .ethernet import HEADER_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer


def send(buffer: "Buffer") -> None:
    frame = bytes(memoryview(buffer))  # an array's length is not in bytes
    if not HEADER_BYTES <= len(frame) <= LONGEST_FRAME:
        raise ValueError(f"a frame has {HEADER_BYTES}-{LONGEST_FRAME} bytes, without its checksum")
    with engine.lock:
        if not ethernet.link:
            raise OSError(errno.EPERM, "the interface is not active")
        ethernet.forget_address()
        copy(ethernet.next_frame, frame, FRAME_AT, 0, HEADER_BYTES)
        copy(outgoing, frame, IP_AT, HEADER_BYTES, len(frame) - HEADER_BYTES)
        add_tag = ethernet.add_tag
        try:
            ethernet.add_tag = None
            ethernet.send(len(frame) - HEADER_BYTES, False)
        finally:
            ethernet.add_tag = add_tag
            ethernet.next_header.kind = ethernet.ARP  # or IPv6 could take this header for its own last one
        engine.keep_up()
