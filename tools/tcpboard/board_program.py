"""Run code on a board while the host does something else, such as talk to it over the network."""

import time

from .board_port import BoardError, BoardPort
from .errors import ToolError
from .paths import ON_BOARD

END = b"\x04"  # the raw REPL sends output, END, a traceback if there is one, END, and its prompt
PROMPT, CTRL_A, CTRL_C = b">", b"\x01", b"\x03"


def load(port: BoardPort, script: str) -> None:
    """Run on_board/SCRIPT.py, so that its functions can be called."""
    port.exec((ON_BOARD / f"{script}.py").read_bytes())


class BoardProgram:
    """Starts `code` at once. Call finish() or interrupt() before using `port` for anything else."""

    def __init__(self, port: BoardPort, code: str) -> None:
        self._port = port
        self._serial = port.transport.serial
        self._output = bytearray()
        self._ended = False
        with port.talking():
            port.transport.exec_raw_no_follow(code)

    def read_line(self, timeout: float = 60) -> str | None:
        """Return the next line printed, or None if there is none in time. The program's end is an error."""
        deadline = time.monotonic() + timeout
        while True:
            line, newline, rest = self._output.partition(b"\n")
            if END in line:
                raise ToolError(f"The program on the board ended early. {self.finish()}".strip())
            if newline:
                self._output = rest
                return line.decode(errors="replace").rstrip("\r")
            if not self._receive(deadline):
                return None

    def finish(self, timeout: float = 60) -> str:
        """Wait for the end, and return the output that was not read yet. Raises BoardError for an exception."""
        deadline = time.monotonic() + timeout
        while self._output.count(END) < 2 or PROMPT not in self._output.rpartition(END)[2]:
            if not self._receive(deadline):
                raise ToolError(f"The program on the board is still running after {timeout:g} s.")
        if not self._ended:
            self._ended = True
            with self._port.talking():
                self._serial.write(CTRL_A)  # for a new prompt, which the port's next command waits for
        printed, error, _ = self._output.decode(errors="replace").replace("\r\n", "\n").split(END.decode(), 2)
        if error:
            raise BoardError(error.strip())
        return printed

    def interrupt(self, timeout: float = 60) -> str:
        """Press Ctrl-C, and return the output that was not read yet."""
        if not self._ended:
            with self._port.talking():
                self._serial.write(CTRL_C)
        try:
            return self.finish(timeout)
        except BoardError as error:
            if not error.last_line.startswith("KeyboardInterrupt"):
                raise
        return self._output.partition(END)[0].decode(errors="replace").replace("\r\n", "\n")

    def _receive(self, deadline: float) -> bool:
        with self._port.talking():
            while not (waiting := self._serial.in_waiting):
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.005)
            self._output += self._serial.read(waiting)
        return True
