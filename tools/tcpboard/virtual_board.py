"""A program on the Unix port, cabled to a private network as a board would be."""

import contextlib
import os
import select
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import paths, unix_port
from .namespace import BOARD_ADDRESS, HOST_ADDRESS, Namespace


@contextlib.contextmanager
def running(
    namespace: Namespace, script: Path, stay: bool, listen_wait: float, **options: Any
) -> Iterator[subprocess.Popen[Any]]:
    """Run `script` for the length of a with block, which begins once it listens or ends, or after `listen_wait`.

    With `stay` the stack runs on after the script's last line, as on a board. `options` are Popen's.
    """
    ready, announce = os.pipe()
    launch = [str(paths.ON_BOARD / "launch.py"), BOARD_ADDRESS, HOST_ADDRESS, str(announce), "stay" * stay, str(script)]
    with open(ready, "rb") as closed_on_listen:
        with open(announce, "wb"):
            process = unix_port.start(
                launch, namespace, [paths.FIRMWARE / "lib", paths.STANDARD_MODULES], pass_fds=[announce], **options
            )
        try:
            select.select([closed_on_listen], [], [], listen_wait)
            yield process
        finally:
            process.terminate()
            process.wait()
