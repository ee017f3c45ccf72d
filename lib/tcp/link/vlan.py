"""nic.config(vlan=): an 802.1Q tag on each frame that is sent. ethernet.py takes it off those that arrive."""

import struct

from ..wire.frames import BUFFER_BYTES, FRAME_AT, IP_AT, outgoing
from ..wire.memory import copy
from . import ethernet
from .ethernet import KIND, TAG_BYTES, VLAN

_WORD_OF_KIND = IP_AT - 4

_spare = bytearray(BUFFER_BYTES)  # copy() cannot move bytes up within one buffer


def _add_tag(length: int) -> int:
    """Tag the frame in `outgoing`, and return its new length."""
    count = FRAME_AT + length - _WORD_OF_KIND  # from an aligned place, which is far quicker
    copy(_spare, outgoing, 0, _WORD_OF_KIND, count)
    copy(outgoing, _spare, _WORD_OF_KIND + TAG_BYTES, 0, count)
    struct.pack_into("!HH", outgoing, KIND, VLAN, ethernet.vlan)
    return length + TAG_BYTES


def choose(number: int) -> None:
    """Under the lock. 0 is for none."""
    ethernet.vlan, ethernet.add_tag = number, _add_tag if number else None
