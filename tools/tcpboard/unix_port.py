"""Find and start MicroPython's Unix port, with the library on its path."""

import os
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping, Sequence
from typing import Any

from . import paths
from .errors import ToolError
from .namespace import Namespace, Word


def find() -> str:
    """Return the interpreter: $MICROPYTHON, else the one installed with these tools, else the one on the PATH."""
    if chosen := os.environ.get("MICROPYTHON"):
        if path := shutil.which(chosen):
            return os.path.abspath(path)
        raise ToolError(f"MICROPYTHON={chosen} is not a program.", "Unset it, or name a build of the Unix port.")
    if path := shutil.which("micropython", path=sysconfig.get_path("scripts")) or shutil.which("micropython"):
        return path
    raise ToolError(
        "MicroPython's Unix port is not installed; a ready-made one exists only for x86-64 Linux and arm64 macOS.",
        "Build ports/unix of MicroPython v1.28.0, and set MICROPYTHON to the path of the result.",
    )


def environment(search_path: Sequence[Word] = ()) -> dict[str, str]:
    """Return this process's environment, with the library and then `search_path` importable."""
    library = os.environ.get("TCPBOARD_LIBRARY") or paths.LIB
    return os.environ | {"MICROPYPATH": ":".join(map(str, (library, *search_path, ".frozen")))}


def start(
    arguments: Sequence[Word],
    namespace: Namespace | None = None,
    search_path: Sequence[Word] = (),
    variables: Mapping[str, str] | None = None,
    **options: Any,
) -> subprocess.Popen[Any]:
    """Start `micropython ARGUMENTS`; `options` are Popen's.

    With a namespace it runs in there, and inherits the TAP: $TAP_FD is the descriptor.
    """
    command = [find(), *map(str, arguments)]
    env = environment(search_path) | dict(variables or {})
    if namespace:
        command = namespace.command(*command)
        env["TAP_FD"] = str(namespace.tap)
        options["pass_fds"] = (namespace.tap, *options.get("pass_fds", ()))
    return subprocess.Popen(command, env=env, **options)
