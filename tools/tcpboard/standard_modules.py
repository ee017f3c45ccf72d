"""Make `import network` and `import socket` reach the library on a board, leaving the user's own files alone."""

import ast

from . import paths
from .board_files import BoardFiles, digest
from .board_port import BoardPort

MARK = b"# Part of the tcp library"  # how each of ours begins
STOCK_BOOT = b"# This file is executed on every boot"  # an ESP32 makes one that holds only comments
HOOK = "import tcp_boot"

# With an empty path, only a built-in module is found.
_HAS_NETWORK = """
import sys
path, sys.path[:] = sys.path[:], []
try:
    print(bool(__import__("network")))
except ImportError:
    print(False)
finally:
    sys.path[:] = path
"""


def modules() -> dict[str, bytes]:
    """Return them by path on the board. They stay as source, so that the mark can be read."""
    return {f"lib/{path.name}": path.read_bytes() for path in sorted(paths.STANDARD_MODULES.glob("[!.]*.py"))}


def boot_program() -> bytes:
    return (paths.FIRMWARE / "boot.py").read_bytes()


def has_built_in_network(port: BoardPort) -> bool:
    return port.exec(_HAS_NETWORK).strip() == "True"


def install(port: BoardPort, files: BoardFiles) -> None:
    for path, content in modules().items():
        present = files.digests(path, path.removesuffix("py") + "mpy")
        if theirs := [name for name in present if not files.read(name).startswith(MARK)]:
            print(f"Kept your /{theirs[0]}. The library's modules are `from tcp import network, socket`.")
        elif present.get(path) != digest(content):
            files.write(path, content)
    if has_built_in_network(port):  # which no file can hide
        _hook_into_boot(files)


def _hook_into_boot(files: BoardFiles) -> None:
    found = files.read("boot.py") if files.digests("boot.py") else b""
    if b"tcp_boot" in found:
        return
    if not found or found.startswith(STOCK_BOOT) and _is_only_comments(found):
        files.write("boot.py", found + b"\n" * bool(found) + boot_program())
        print(f"boot.py has `{HOOK}`, so that `import network` gives this stack in place of the firmware's.")
    else:
        print(f"Kept your boot.py. Put `{HOOK}` first in it, or `import network` gives the firmware's own stack.")


def _is_only_comments(program: bytes) -> bool:
    try:
        return not ast.parse(program).body
    except (SyntaxError, ValueError):
        return False
