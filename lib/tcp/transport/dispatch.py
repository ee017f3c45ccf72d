"""Where each TCP segment goes: a connection, TIME-WAIT, a listener, or a reset."""

from ..core.counters import count
from ..core.hot import hot, warm
from ..ip import ipv4
from ..ip.paths import arrived
from . import input, listener, prediction, table, time_wait
from .segment import parse, refuse
from .tcb import Connection


@hot
def receive(length: int) -> None:
    if parse(length):
        connection = table.find(arrived) or _receive_unconnected()
        if connection and not prediction.predicted(connection):
            input.arrive(connection)


@warm
def _receive_unconnected() -> "Connection | None":
    """Return a connection that is to process the segment, if a cookie has made one."""
    listening = table.find_listener(arrived)
    record_at = time_wait.find(arrived)
    if record_at >= 0:
        from . import time_wait_input

        if time_wait_input.arrive(record_at, listening is not None):
            return None
    if ipv4.gate and not ipv4.gate(ipv4.TCP):
        return None
    if listening:
        return listener.arrive(listening)
    count("tcp_no_connection")
    refuse()
    return None


def note_error(path: bytearray, quoted: bytes, error: int, hard: bool, payload_limit: int) -> None:
    from . import path_errors

    path_errors.arrive(path, quoted, error, hard, payload_limit)
