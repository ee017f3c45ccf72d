"""What the W5500 does by itself, where its datasheet is silent. The driver assumes the worst in each case."""

import contextlib
import socket

from .subject import Failed, Skipped, Subject

SILENCE = 1.5  # seconds


def _answers(board: Subject) -> list[str]:
    """Return what is answered while the stack is kept off the bus."""
    answered = []
    with contextlib.suppress(Skipped):
        answered += ["ping"] * board.ping(56, SILENCE)
    with contextlib.suppress(TimeoutError):
        with contextlib.suppress(ConnectionError):
            board.connect(SILENCE).close()
        answered.append("TCP")
    with contextlib.suppress(TimeoutError), board.datagram_socket() as sock:
        sock.settimeout(SILENCE)
        with contextlib.suppress(ConnectionError):
            sock.send(b"?")
            sock.recv(1)
        answered.append("UDP")
    return answered


def silent(board: Subject) -> None:
    """As the driver sets it up, the chip answers nothing by itself"""
    with board.job("leave_chip_alone", "nic", "b''", interrupt=True):
        if answered := _answers(board):
            raise Failed(f"it answered {', '.join(answered)}")


def with_an_address(board: Subject) -> str:
    """Observed: the chip with an address in SIPR and no ping block"""
    with board.job("leave_chip_alone", "nic", repr(socket.inet_aton(board.address)), interrupt=True):
        return f"answers {', '.join(_answers(board)) or 'nothing'}"


def padding(board: Subject) -> str:
    """Observed: a 43-byte frame that the driver does not pad"""
    with board.job("echo_unpadded"), board.datagram_socket() as sock:
        sock.send(b"1")
        sock.recv(1)
        sock.settimeout(2 * SILENCE)
        sock.send(b"2")
        try:
            sock.recv(1)
        except TimeoutError:
            return "is lost, so the chip does not pad it"
        return "arrives"


CHECKS = (padding, silent, with_an_address)
