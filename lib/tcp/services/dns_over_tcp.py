"""DNS over TCP (RFC 7766), for an answer that did not fit a datagram."""

from micropython import const

from ..core import clock, engine
from ..transport import active_open, closing, opening, receiving, sending
from ..transport.tcb import Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator

_PORT = const(53)
_LENGTH_BYTES = const(2)
_LARGEST = const(8192)
_TIMEOUT_MS = const(2500)  # for the whole exchange: one segment may be lost, and another server still be asked
_FLAGS_AT = const(2)
_TRUNCATED = const(2)


def _converse(connection: Connection, query: bytes, ends_at: int) -> "Generator[int, None, bytes]":
    received = bytearray(_LENGTH_BYTES)
    written = read = length = 0
    while True:
        with engine.lock:
            written += sending.put(connection, query, written, len(query) - written)
            read += receiving.take(connection, received, read, len(received) - read)
            if read == _LENGTH_BYTES and not length:
                length = int.from_bytes(received, "big")
                received = bytearray(min(length, _LARGEST))
                read = receiving.take(connection, received, 0, len(received))
            if read == len(received):
                if length > _LARGEST:  # the first records will do
                    received[_FLAGS_AT] |= _TRUNCATED
                return bytes(received)
            if receiving.has_ended(connection) or clock.until(ends_at) <= 0:
                return b""
        yield clock.until(ends_at)


def exchange(server: bytes, query: bytes, ends_at: int) -> "Generator[int, None, bytes]":
    """Return the reply, or b"". It waits as lookup.py does."""
    ends_at = clock.after(min(_TIMEOUT_MS, clock.until(ends_at)))
    connection = opening.new_connection()
    try:
        with engine.lock:
            active_open.connect(connection, server, _PORT)
        return (yield from _converse(connection, len(query).to_bytes(_LENGTH_BYTES, "big") + query, ends_at))
    except OSError:
        return b""
    finally:
        with engine.lock:
            closing.close(connection)
