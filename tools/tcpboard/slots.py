"""Where a build lies on a flashed board, and the package that brings a board another. docs/shipping.md has both."""

import re
from collections.abc import Mapping

from . import paths
from .board_files import BoardFiles
from .compiler.cross import compile_text

POINTER = "lib/tcp/slot"
FIRST = "a"  # the slot that `flash` fills
_OF_A_BUILD = ("lib/tcp/", "lib/tcp_status/")
_LOADERS = {"tcp": "tcp_loader.py", "tcp_status": "status_loader.py"}


def place(name: str, slot: str = FIRST) -> str:
    """Return where one of a build's files lies on the board. The examples and tcp_boot suit any build."""
    return f"lib/tcp/{slot}/{name.removeprefix('lib/')}" if name.startswith(_OF_A_BUILD) else name


def of_folder(folder: str) -> str:
    """Return the slot in a board's tcp.__path__, or nothing."""
    match = re.search(r"lib/tcp/(.)/tcp$", folder)
    return match[1] if match else ""


def installed(build: Mapping[str, bytes], architecture: str) -> dict[str, bytes]:
    """Return a build's files by path on the board, and after them those that lead to it."""
    loaders = {
        f"lib/{package}/__init__.mpy": compile_text((paths.LOADERS / name).read_text(), package, architecture)
        for package, name in _LOADERS.items()
    }
    return {place(name): content for name, content in build.items()} | {POINTER: FIRST.encode()} | loaders


def find(files: BoardFiles, name: str, slot: str = "") -> str | None:
    """Return where the board has a file of this slot's build, or of the confirmed one. Source has no slot."""
    if files.digests(POINTER):
        name = place(name, slot or files.read(POINTER, 1).decode(errors="replace"))
    return name if files.digests(name) else None


def package(build: Mapping[str, bytes], version: str, architecture: str, mpy_version: tuple[int, int]) -> bytes:
    files = {name.removeprefix("lib/"): content for name, content in build.items() if name.startswith(_OF_A_BUILD)}
    lines = [f"{version} {architecture} {mpy_version[0]}.{mpy_version[1]}"]
    lines += [f"{len(content)} {name}" for name, content in sorted(files.items())]
    index = "".join(line + "\n" for line in lines).encode()
    return b"tcp-update 1 %05d\n" % len(index) + index + b"".join(content for _, content in sorted(files.items()))
