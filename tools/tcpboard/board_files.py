"""Files on a board: what is there, and copying only what differs."""

import base64
import contextlib
import hashlib
import sys
import zlib

from . import paths
from .board_port import BoardError, BoardPort
from .errors import ToolError

CHUNK = 4096  # bytes a command; the board holds about three times that while it compiles one


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _pack(chunk: bytes) -> bytes:
    return base64.b64encode(zlib.compress(chunk, 9, wbits=12))


class BoardFiles:
    """Paths are relative to the folder that holds main.py and lib/."""

    def __init__(self, port: BoardPort) -> None:
        self._port = port
        port.exec((paths.ON_BOARD / "files.py").read_bytes())
        port.exec("os.chdir('/flash' if '/flash/lib' in __import__('sys').path else '/')")  # boot.py may have moved

    def digests(self, *roots: str) -> dict[str, str]:
        """Return the digest of each file at or below `roots`."""
        return self._port.eval(f"{{k: v for root in {roots!r} for k, v in digests(root).items()}}")

    def read(self, path: str, limit: int = sys.maxsize) -> bytes:
        """Read at most `limit` bytes, in pieces that a board with a full heap can still hold."""
        content = b""
        while piece := self._port.eval(f"piece({path!r}, {len(content)}, {min(limit - len(content), 1024)})"):
            content += piece
        return content

    def rename(self, old: str, new: str) -> None:
        self._port.exec(f"os.rename({old!r}, {new!r})")

    def remove(self, path: str) -> None:
        self._port.exec(f"remove({path!r})")

    def write(self, path: str, content: bytes) -> None:
        steps = [
            f"append({_pack(content[start : start + CHUNK])!r}, {start == 0})\n"
            for start in range(0, len(content) or 1, CHUNK)
        ]
        steps[-1] += f"commit({path!r}, {digest(content)!r})"
        try:
            for step in steps:
                self._port.exec(step)
        except BoardError as error:
            with contextlib.suppress(BoardError):
                self._port.exec("os.remove(PARTIAL)")
            if error.last_line in ("OSError: 28", "OSError: [Errno 28] ENOSPC"):
                raise ToolError(
                    f"The board's flash is full; {path} does not fit.",
                    "Remove files that you do not need (`mpremote ls`, `mpremote rm`), and flash again.",
                ) from None
            raise ToolError(f"Cannot write {path} on the board: {error.last_line}", "Flash again.") from None

    def write_all(self, files: dict[str, bytes]) -> None:
        """Write `files` and show progress: on a terminal in one line, elsewhere in a line a file."""
        total, done = sum(map(len, files.values())) or 1, 0
        erase, end = ("\r\x1b[K", "") if sys.stdout.isatty() else ("", "\n")
        try:
            for path, content in files.items():
                print(f"{erase}{done / total:5.0%} {path}", end=end, flush=True)
                self.write(path, content)
                done += len(content)
        finally:
            print(erase, end="")
