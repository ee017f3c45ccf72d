"""Talk to a board's REPL over its serial port, through mpremote's transport."""

import argparse
import ast
import contextlib
import errno
import io
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

import serial
import serial.tools.list_ports
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from .errors import ToolError

_STDOUT = threading.Lock()  # two threads that redirect it at once would leave it redirected
PORT_VARIABLE = "TCPBOARD_PORT"
_KEPT_OUTPUT = 4096  # bytes, which hold a traceback


class BoardError(ToolError):
    """Code raised an exception on the board."""

    def __init__(self, traceback: str) -> None:
        super().__init__(f"The board raised an error:\n{traceback}")
        self.last_line = traceback.splitlines()[-1]


def add_port_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", help=f"the board's serial port (default: ${PORT_VARIABLE}, or the only USB one)")


def usb_ports() -> list[str]:
    return sorted(each.device for each in serial.tools.list_ports.comports() if each.vid is not None)


def find_ports(port: str | None = None) -> list[str]:
    """Return the port that was chosen, or else all that could be boards."""
    if port := port or os.environ.get(PORT_VARIABLE):
        return [port]
    if not (found := usb_ports()):
        raise ToolError(
            "No board found on a USB serial port.",
            "Use a USB cable that carries data, and install MicroPython first: https://micropython.org/download/",
        )
    return found


def find_port(port: str | None = None) -> str:
    found = find_ports(port)
    if len(found) > 1:
        raise ToolError(f"There are several serial ports: {', '.join(found)}.", "Choose one with --port (make: PORT=).")
    return found[0]


def _windows_code(error: Exception) -> int | None:
    """There pyserial only quotes the error, and a port that is in use is "access denied"."""
    return (
        errno.EBUSY
        if "PermissionError(" in str(error)
        else errno.ENOENT
        if "FileNotFoundError(" in str(error)
        else None
    )


def _explain_closed_port(port: str) -> ToolError:
    """mpremote hides why a port did not open, so open it once more to learn the reason."""
    try:
        serial.serial_for_url(port, exclusive=True).close()
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None) or _windows_code(error)
        if code == errno.ENOENT:
            return ToolError(f"There is no port {port}.", "Plug the board in. `mpremote devs` lists the ports.")
        if code == errno.EACCES:
            return ToolError(f"You may not open {port}.", "Run `sudo usermod -aG dialout $USER`, then log in again.")
        if code not in (errno.EBUSY, errno.EAGAIN):
            return ToolError(f"Cannot open {port} as a serial port: {error}", "`mpremote devs` lists the ports.")
    return ToolError(f"{port} is busy.", "Close the program that has it open: mpremote, Thonny or a serial monitor.")


def _open(port: str, timeout: float) -> SerialTransport:
    """Try for a second: a port's lock outlives close() while a process that was just forked shares it."""
    for _ in range(10):
        with contextlib.suppress(TransportError, ValueError):
            return SerialTransport(port, timeout=timeout)
        time.sleep(0.1)
    raise _explain_closed_port(port)


class BoardPort:
    """A board in its raw REPL. Use as a context manager; on exit the board is back at its normal prompt.

    Opening interrupts the running program. With soft_reset=False its variables and the stack stay alive.
    """

    def __init__(self, port: str | None = None, soft_reset: bool = True, timeout: float = 20) -> None:
        self.port = find_port(port)
        self.timeout = timeout
        self.transport = _open(self.port, timeout)
        self.transport.serial.write_timeout = timeout
        try:
            self.enter_raw_repl(soft_reset)
        except BaseException:
            self.transport.serial.close()
            raise

    @contextlib.contextmanager
    def talking(self) -> Iterator[None]:
        """Turn a failure of `transport` into a ToolError."""
        try:
            yield
        except (TransportError, OSError) as error:
            raise ToolError(
                f"MicroPython does not answer on {self.port} ({error}).",
                "Check that this is the board's port and that MicroPython is installed. Reset the board and try again.",
            ) from None

    def enter_raw_repl(self, soft_reset: bool = True) -> None:
        with _STDOUT, self.talking(), contextlib.redirect_stdout(io.StringIO()):  # mpremote prints the unexpected
            try:
                self.transport.enter_raw_repl(soft_reset, timeout_overall=self.timeout)
            except TransportError:  # a boot.py that never ends, or a program that caught the first Ctrl-C
                self.transport.enter_raw_repl(False, timeout_overall=self.timeout)
                # The first attempt's prompt may come late too. Read past both, up to an answer that only we cause.
                self.transport.serial.write(b"print(end='in ' + 'step')\x04")
                self.transport.read_until(1, b"in step\x04\x04", timeout=self.timeout)

    def restart(self) -> None:
        """Leave the raw REPL with a soft reset, which runs boot.py and main.py."""
        with self.talking():
            self.transport.exit_raw_repl()
            self.transport.serial.write(b"\x04")
            self.transport.read_until(1, b"soft reboot", timeout_overall=self.timeout)

    def await_prompt(self, seconds: float) -> str | None:
        """After restart(): return what the program has printed, or None if it has not ended in this time."""
        deadline, output = time.monotonic() + seconds, b""
        with self.talking():
            while not output.endswith(b"\n>>> "):
                if time.monotonic() > deadline:
                    return None
                time.sleep(0.02)
                output = output[-_KEPT_OUTPUT:] + self.transport.serial.read(self.transport.serial.in_waiting)
        return output.decode(errors="replace").replace("\r\n", "\n").removesuffix(">>> ")

    def exec(self, code: str | bytes, timeout: float | None = 60, output: Callable[[bytes], Any] | None = None) -> str:
        """Run `code` and return what it printed, or hand that to `output` as it comes. `timeout` bounds a silence."""
        consumer = (lambda data: output(data.replace(b"\x04", b""))) if output else None
        with self.talking():
            printed, error = self.transport.exec_raw(code, timeout, consumer)
        if error:
            raise BoardError(error.decode(errors="replace").replace("\r\n", "\n").strip())
        return printed.decode(errors="replace").replace("\r\n", "\n")

    def eval(self, expression: str, timeout: float | None = 60) -> Any:
        """Return the value of an expression whose repr() is a Python literal."""
        return ast.literal_eval(self.exec(f"print(repr({expression}))", timeout).splitlines()[-1])

    def close(self) -> None:
        with contextlib.suppress(OSError):  # the board may be unplugged by now
            if self.transport.in_raw_repl:
                self.transport.exit_raw_repl()
            self.transport.close()
        self.transport.serial.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()
