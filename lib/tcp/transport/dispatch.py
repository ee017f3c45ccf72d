"""Where each TCP segment goes: a connection, TIME-WAIT, a listener, or a reset."""

from micropython import const

from ..core.counters import count
from ..ip import ipv4
from ..ip.ipv4 import arrived
from ..wire.frames import incoming
from . import closing, input, prediction, table  # noqa: F401  (prediction registers itself)
from .segment import parse, refuse

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def _receive(buffer: bytearray, length: int) -> None:
    if arrived[10] or buffer is not incoming:  # MUST-57; and a segment past our MSS, reassembled
        count("tcp_not_acceptable")
    elif parse(length) and (connection := table.find(arrived) or _find_other()):
        input.arrive(connection)


def _find_other() -> "Any":
    if closing.time_wait and closing.time_wait.arrive():
        return None
    for listener in table.bound:
        words = listener.words
        if words[15] == arrived[15] and words[14] == arrived[14] and listener.arrive:
            if not words[0] or words[:4] == arrived[:4]:
                return listener.arrive(listener)
    count("tcp_no_connection")
    return refuse()


def _error(path: bytearray, quoted: bytes, error: int, hard: bool, payload_limit: int) -> None:
    from . import path_errors

    path_errors.arrive(path, quoted, error, hard, payload_limit)


ipv4.handlers[6] = _receive
ipv4.error_handlers[6] = _error
