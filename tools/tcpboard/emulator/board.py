"""Start and steer the emulator, which is a Node.js program (main.mjs)."""

import contextlib
import json
import os
import select
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from ..errors import ToolError, find_program
from ..namespace import Namespace
from . import control_words, runtime
from .flash_image import flash_image

PATIENCE = 60  # seconds, for booting on a busy machine


class EmulatedBoard:
    """An RP2040 with a W5500 on SPI0 (SCK 18, MOSI 19, MISO 16, CS 17, reset 20, INT 21). Use as a context manager.

    Its cable is the TAP of `network`, and `port` is its USB serial port. Flash holds `firmware` and `files`
    (path on the board to contents), and is forgotten on close(). `seed` chooses which frames a lossy cable loses.
    """

    def __init__(
        self, firmware: Path, network: Namespace, files: Mapping[str, bytes] | None = None, seed: int = 0
    ) -> None:
        self.network = network
        self._lock = threading.Lock()
        with contextlib.ExitStack() as self._cleanup:
            self._start(flash_image(firmware, files or {}), seed)
            self._cleanup = self._cleanup.pop_all()

    def _start(self, flash: bytes, seed: int) -> None:
        import pty  # Windows has neither, and `bench` for a real board loads this file
        import tty

        node = find_program("node", "nodejs")
        modules = runtime.install()
        serial, serial_port = pty.openpty()
        control, self._control = os.pipe()
        for descriptor in (serial, serial_port, control, self._control):
            self._cleanup.callback(os.close, descriptor)
        tty.setraw(serial_port)
        os.set_blocking(serial, False)
        os.set_blocking(control, False)
        self.port = os.ttyname(serial_port)
        with tempfile.NamedTemporaryFile() as flash_file:
            flash_file.write(flash)
            flash_file.flush()
            config = {
                "modules": str(modules),
                "bootrom": str(modules / "bootrom.bin"),
                "flash": flash_file.name,
                "tapFd": self.network.tap,
                "serialFd": serial,
                "controlFd": control,
                "seed": seed,
            }
            process = subprocess.Popen(
                [node, Path(__file__).with_name("main.mjs"), json.dumps(config)],
                pass_fds=(self.network.tap, serial, control),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C at the terminal is not for the emulator
            )
            self._process = self._cleanup.enter_context(process)
            self._cleanup.callback(process.kill)
            self._answer()

    def _answer(self) -> dict[str, Any]:
        output = self._process.stdout
        assert output is not None
        if not select.select([output], [], [], PATIENCE)[0]:
            raise ToolError("The emulated board does not answer.", "Use the RPI_PICO image of MicroPython v1.28.0.")
        if not (line := output.readline()):
            raise ToolError("The emulated board has stopped.")
        return json.loads(line)

    @property
    def running(self) -> bool:
        """False after a crash, such as an unaligned access. Its description goes to standard error."""
        return self._process.poll() is None

    def control(self, line: str) -> dict[str, Any]:
        """Carry out one of control_words.WORDS, as in "unplug" or "loss 0.02", and return the counts."""
        return self._ask(*control_words.parse(line))

    def _ask(self, word: str, *values: float) -> dict[str, Any]:
        with self._lock:
            os.write(self._control, " ".join((word, *map(str, values))).encode() + b"\n")
            return self._answer()

    def begin_profile(self, entries: Iterable[int]) -> dict[str, Any]:
        """Start counting cycles, as profiler.mjs describes. Return the counts."""
        return self._ask("begin-profile", *entries)

    def end_profile(self) -> dict[str, Any]:
        """Return the counts, with the profiler's `functions` and `addresses`, and `core_hz`."""
        return self._ask("end-profile")

    def counts(self) -> dict[str, Any]:
        """Return totals since power-on.

        The keys are frames_in, frames_out, overflow_drops, spi_bytes, spi_transactions, spi_hz, spi_mode, board_ms,
        idle_ms, resets, flash_misses (since the last reset), longest_select_ms (chip select low), and misuse, which
        counts by description what the driver did that the W5500's datasheet forbids.
        """
        return self.control("counts")

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()
