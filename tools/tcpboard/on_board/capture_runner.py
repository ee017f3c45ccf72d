"""Runs a program under `tcpboard capture`, and keeps capturing after its end, until Ctrl-C."""

import sys
import time

from tcp.debug import capture, inside, recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def stack_is_running() -> bool:
    return inside.link() is not None


def run_captured(program: "Any", snap_length: int) -> None:
    try:
        recorder.use(None)
        print("capturing")
        recorder.use(capture.Capture(snap_length))
        try:
            exec(program, {"__name__": "__main__"})
        except Exception as error:
            sys.print_exception(error)
        except SystemExit:
            pass
        while True:
            time.sleep_ms(100)
    finally:
        recorder.use(None)
