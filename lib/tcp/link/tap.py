"""The Unix port's link: an inherited descriptor that carries one frame for each read or write."""

import io
import select

from micropython import const

from ..core import engine
from ..core.counters import count
from ..wire.frames import FRAME_AT, LONGEST_TAGGED, incoming, outgoing
from . import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_BATCH = const(4)
_POLL_INVALID = const(0x20)

_files: "dict[int, Any]" = {}  # kept for good: a file that is collected closes its descriptor


def _single_read() -> "Any":
    """Return MicroPython's read1(stream, size).

    A file's read() and readinto() repeat the system call until the buffer is full, which would
    join frames. The function that reads once works on any stream, but only TLS sockets carry it.
    """
    try:
        import tls  # type: ignore[import-not-found, unused-ignore]

        context: "Any" = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
        context.verify_mode = tls.CERT_NONE
        return type(context.wrap_socket(io.BytesIO(), do_handshake_on_connect=False)).__dict__["recv"]
    except (ImportError, KeyError):
        raise OSError("tcp.TAP needs a Unix port of MicroPython 1.25 or later, built with mbedtls")


def _open(descriptor: int) -> "Any":
    if isinstance(descriptor, int) and descriptor >= 0:
        if descriptor not in _files:
            _files[descriptor] = open(descriptor, "r+b")  # type: ignore[arg-type, call-overload, unused-ignore]
        probe = select.poll()
        probe.register(_files[descriptor], select.POLLIN)
        if not any(events & _POLL_INVALID for _, events in probe.poll(0)):
            return _files[descriptor]
    raise ValueError(f"tcp.TAP needs an open descriptor, not {descriptor!r}: `tcpboard run` passes one in $TAP_FD")


class TapLink:
    interrupt = None
    buffer_bytes = 16384  # the kernel holds more, but so a program meets the windows that it will on a board

    def __init__(self, descriptor: int) -> None:
        self._file = _open(descriptor)
        self._ready = select.poll()
        self._ready.register(self._file, select.POLLIN)
        self._room = select.poll()
        self._room.register(self._file, select.POLLOUT)
        self._read = _single_read()
        self._up = True

    def start(self) -> None:
        self._up = True

    def receive(self) -> int:
        handled = 0
        while handled < _BATCH and self._up and any(self._ready.ipoll(0)):
            try:
                frame = self._read(self._file, LONGEST_TAGGED + 1)
            except OSError:
                self._up = False  # the device is gone
                break
            if not frame:
                self._up = frame is None or not self._hung_up()
                break
            handled += 1
            if len(frame) > LONGEST_TAGGED:
                count("ethernet_too_long")
            else:
                incoming[FRAME_AT : FRAME_AT + len(frame)] = frame
                ethernet.receive(len(frame))
        return handled

    def _hung_up(self) -> bool:
        return any(events & select.POLLHUP for _, events in self._ready.poll(0))

    def send(self, length: int, _defer: bool) -> None:
        try:
            if any(self._room.ipoll(0)) and self._file.write(outgoing, FRAME_AT, length):
                return
        except OSError:
            pass
        count("link_send_failed")

    def wait(self, milliseconds: int) -> None:
        waiter = select.poll()  # two threads wait here, so they share no poll object
        if self._up:
            waiter.register(self._file, select.POLLIN)
        waiter.poll(milliseconds)

    def maintain(self) -> bool:
        return self._up

    def mode(self) -> "tuple[int, bool]":
        return 0, True

    def hold(self) -> object:
        return engine.lock

    def _nothing(self, _wanted: bool = False) -> None:
        pass

    stop = flush = multicast = release = show_registers = _nothing
