"""Bytes that a read has taken and could not return, since it failed. They wait for the next read."""

from micropython import const

from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer
    from .tcb import Connection


class PutBack:
    def __init__(self, connection: "Connection", pieces: "list[bytes]") -> None:
        self.connection = connection
        self.pieces = pieces
        self.start = 0  # in the first piece

    def size(self) -> int:
        return sum(map(len, self.pieces)) - self.start

    def peek(self, target: "Buffer", at: int, length: int) -> int:
        done, start = 0, self.start
        for piece in self.pieces:
            step = min(len(piece) - start, length - done)
            copy(target, piece, at + done, start, step)
            done, start = done + step, 0
        return done

    def consume(self, length: int) -> None:
        start, used_up = self.start + length, 0
        for piece in self.pieces:
            if start < len(piece):
                del self.pieces[:used_up]
                self.start = start
                return
            start, used_up = start - len(piece), used_up + 1
        self.connection.put_back = None
        self.connection.tcb.put_back = False


def keep(connection: "Connection", pieces: "list[bytes]") -> None:
    """Put `pieces`, none of them empty, before whatever else is unread."""
    if earlier := connection.put_back:
        pieces = pieces + [earlier.pieces[0][earlier.start :]] + earlier.pieces[1:]
    if pieces and not connection.tcb.discarding:
        connection.put_back = PutBack(connection, pieces)
        connection.tcb.put_back = True
