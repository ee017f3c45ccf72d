"""A stand-in for a board, for tests that have no firmware image: the Unix port behind a serial port.

It speaks the raw REPL on a pty, has a folder for its flash, and is cabled to the test's network.
"""

import os
import pty
import threading
import tty
from pathlib import Path

from tcpboard import unix_port

SOFT_RESET = 75  # the exit status with which stand_in_repl.py asks to be started again
RUN_MAIN = 76


class StandInBoard:
    """`implementation` overrides fields of sys.implementation."""

    def __init__(self, network, flash, implementation=None, unique_id="e66100"):
        self.flash = flash
        flash.mkdir()
        self._network = network
        self._implementation = repr(implementation or {})
        self._unique_id = unique_id
        self._serial, self._far_end = pty.openpty()
        tty.setraw(self._far_end)
        self.port = os.ttyname(self._far_end)
        self._lock = threading.Lock()
        self._stopped = False
        self._power_on("main")
        self._watcher = threading.Thread(target=self._restart_on_soft_reset, daemon=True)
        self._watcher.start()

    def _power_on(self, mode):
        words = [Path(__file__).with_name("stand_in_repl.py"), self.flash, mode, self._implementation, self._unique_id]
        self._process = unix_port.start(words, self._network, stdin=self._serial, stdout=self._serial)

    def _restart_on_soft_reset(self):
        while (status := self._process.wait()) in (SOFT_RESET, RUN_MAIN):
            with self._lock:
                if self._stopped:
                    return
                self._power_on("main" if status == RUN_MAIN else "raw")

    def files(self):
        found = (path for path in self.flash.rglob("*") if path.is_file())
        return {path.relative_to(self.flash).as_posix(): path.read_bytes() for path in found}

    def close(self):
        with self._lock:
            self._stopped = True
            self._process.kill()
        self._watcher.join()
        os.close(self._serial)
        os.close(self._far_end)
