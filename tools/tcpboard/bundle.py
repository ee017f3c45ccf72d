"""The files that go onto a board, compiled for its architecture."""

import hashlib
import importlib.metadata
import os
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpy_cross

from . import paths
from .boards import Board
from .errors import ToolError

MPY_VERSION = (6, 3)  # what the pinned mpy-cross writes; MicroPython has read it since v1.23
BOARD_FILE = "lib/tcp_board.py"
EXAMPLES = "lib/tcp_examples/"  # stay as source, to be read on the board


def sources() -> dict[str, Path]:
    """Return the library and firmware/lib, by path on the board."""
    folders = {paths.LIBRARY: paths.ROOT, paths.FIRMWARE / "lib": paths.FIRMWARE}
    return {
        path.relative_to(base).as_posix(): path
        for folder, base in folders.items()
        for path in sorted(folder.rglob("[!.]*.py"))
    }


def main_program() -> bytes:
    return (paths.FIRMWARE / "main.py").read_bytes()


def board_files(board: Board, architecture: str | None) -> dict[str, bytes]:
    """Return the contents of every file but main.py, by path on the board. With no architecture, as source."""
    files = build(architecture)[0] if architecture else {name: path.read_bytes() for name, path in sources().items()}
    return files | {BOARD_FILE: board.source.encode()}


def build(architecture: str) -> tuple[dict[str, bytes], int]:
    """Bring BUILD/ARCHITECTURE/lib up to date. Return its files, and how many of them had to be made."""
    mpy_cross.fix_perms()
    compiler = importlib.metadata.version("mpy-cross")
    folder = paths.BUILD / architecture
    try:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            jobs = [pool.submit(_build_file, name, path, architecture, compiler) for name, path in sources().items()]
        results = [job.result() for job in jobs]
        files = {name: content for name, content, _ in results}
        for path in (folder / "lib").rglob("*.*py"):
            if path.relative_to(folder).as_posix() not in files:
                path.unlink(missing_ok=True)
    except OSError as error:
        raise ToolError(f"Cannot build in {folder}: {error}", "Check that the folder is writable and has room.")
    return files, sum(made for _, _, made in results)


def _build_file(name: str, source: Path, architecture: str, compiler: str) -> tuple[str, bytes, bool]:
    text = source.read_bytes()
    # A module's source name is kept in RAM. Its dotted name is there already, so that one costs nothing.
    module = name.removeprefix("lib/").removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    options = [f"-march={architecture}", "-O3", "-s", module]
    compiled = not name.startswith(EXAMPLES)
    if compiled:
        name = name.removesuffix(".py") + ".mpy"
    target, stamp = paths.BUILD / architecture / name, paths.BUILD / "stamps" / architecture / name

    def fingerprint(content: bytes) -> bytes:
        return hashlib.sha256(repr((compiler, options, text, content)).encode()).digest()

    if target.exists() and stamp.exists() and stamp.read_bytes() == fingerprint(content := target.read_bytes()):
        return name, content, False
    content = _compile(source, text, options) if compiled else text
    _write_whole(target, content)
    _write_whole(stamp, fingerprint(content))
    return name, content, True


def _compile(source: Path, text: bytes, options: list[str]) -> bytes:
    output = paths.BUILD / f"{uuid.uuid4().hex}.tmp"  # not stdout, which Windows would treat as text
    output.parent.mkdir(parents=True, exist_ok=True)
    try:
        result = subprocess.run([mpy_cross.mpy_cross, *options, "-o", output, "-"], input=text, capture_output=True)
        if result.returncode:
            raise ToolError(f"{source} does not compile ({options[0]}):", result.stderr.decode(errors="replace"))
        return output.read_bytes()
    finally:
        output.unlink(missing_ok=True)


def _write_whole(path: Path, content: bytes) -> None:
    """Two builds may run at once, and neither may see half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    temporary.write_bytes(content)
    temporary.replace(path)
