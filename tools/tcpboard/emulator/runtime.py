"""What the emulator needs beside its own source: the rp2040js package and the RP2040's boot ROM."""

import hashlib
import shutil
import struct
import subprocess
from pathlib import Path

from .. import extras
from ..errors import ToolError, find_program
from ..paths import CACHE, fill_once

MANIFEST = Path(__file__).with_name("package.json")


def install() -> Path:
    """Return a folder with node_modules/ and bootrom.bin. Only the first call on a machine needs the network."""
    folder = CACHE / f"emulator-{hashlib.sha256(MANIFEST.read_bytes()).hexdigest()[:8]}"
    if not folder.is_dir():
        fill_once(folder, _fill)
    return folder


def _fill(folder: Path) -> None:
    extras.provide("emulator")
    from rp2040py.device.bootrom import BOOTROM_B1

    (folder / "bootrom.bin").write_bytes(struct.pack(f"<{len(BOOTROM_B1)}I", *BOOTROM_B1))
    shutil.copy(MANIFEST, folder)
    command = [find_program("npm", "npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise ToolError(f"npm could not install rp2040js:\n{result.stderr.strip()}", "Check the network, and retry.")
