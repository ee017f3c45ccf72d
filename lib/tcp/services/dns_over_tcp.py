"""DNS over TCP (RFC 7766), for an answer that did not fit a datagram."""

from micropython import const

from ..core import engine
from ..transport import active_open, closing, opening, receiving, sending
from ..transport.tcb import Connection

_PORT = const(53)
_LENGTH_BYTES = const(2)
_LARGEST = const(8192)
_TIMEOUT_MS = const(5000)  # for the whole exchange
_FLAGS_AT = const(2)
_TRUNCATED = const(2)


def _converse(connection: Connection, query: bytes) -> bytes:
    received = bytearray(_LENGTH_BYTES)
    written = read = length = 0
    for _ in engine.attempts(_TIMEOUT_MS):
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
            if receiving.has_ended(connection):
                break
    return b""


def exchange(server: bytes, query: bytes) -> bytes:
    """Return the reply, or b""."""
    connection = opening.new_connection()
    try:
        with engine.lock:
            active_open.connect(connection, server, _PORT)
        return _converse(connection, len(query).to_bytes(_LENGTH_BYTES, "big") + query)
    except OSError:
        return b""
    finally:
        with engine.lock:
            closing.close(connection)
