"""Bytes that a read has taken and could not return, since it failed. They wait for the next read."""

from micropython import const

from ..core import engine
from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer
    from .tcb import Connection


class PutBack:
    """A read makes this before it takes anything, so that giving the pieces back needs no heap."""

    def __init__(self, pieces: "list[bytes]") -> None:
        self.pieces = pieces  # none is empty
        self.start = 0  # in the first piece
        self.following: "PutBack | None" = None  # what an earlier read put back

    def give_to(self, connection: "Connection") -> None:
        """Outside the lock: put the pieces before whatever else is unread."""
        if self.pieces and not connection.tcb.discarding:
            try:
                with engine.lock:
                    self.following, connection.put_back = connection.put_back, self
                    connection.tcb.put_back = True
            except OSError:  # another thread keeps the lock. The flag shares its byte, so the repairs set it.
                self.following, connection.put_back = connection.put_back, self
                engine.ask_for_repairs()

    def size(self) -> int:
        size = self.following.size() if self.following else 0
        for piece in self.pieces:
            size += len(piece)
        return size - self.start

    def peek(self, target: "Buffer", at: int, length: int) -> int:
        done, start = 0, self.start
        for piece in self.pieces:
            step = min(len(piece) - start, length - done)
            copy(target, piece, at + done, start, step)
            done, start = done + step, 0
        return done

    def consume(self, connection: "Connection", length: int) -> None:
        """The stores come last, so that Ctrl-C leaves all or none of it done."""
        start, used_up = self.start + length, 0
        for piece in self.pieces:
            if start < len(piece):
                del self.pieces[:used_up]
                self.start = start
                return
            start, used_up = start - len(piece), used_up + 1
        connection.put_back = self.following
        connection.tcb.put_back = self.following is not None
