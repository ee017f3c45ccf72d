"""Other people's code for the tests: clones in the folder that the variable CHECKOUTS names. Without one, a test skips.

checkout("micropython") / "tests/multi_net"
library_files("requests", "umqtt.simple")     # from micropython-lib: {"lib/requests/__init__.py": b"...", ...}
"""

import os
from pathlib import Path

import pytest

_OWNERS = {
    "micropython": "micropython",
    "micropython-lib": "micropython",
    "micropython-mqtt": "peterhinch",
    "RP2040-HAT-MicroPython": "Wiznet",
    "MicroWebSrv2": "jczic",
    "phew": "pimoroni",
    "tinyweb": "belyalov",
    "microCoAPy": "insighio",
    "micropython-modbus": "brainelectronics",
}


def checkout(name):
    """Return the folder of a repository's clone."""
    repository = f"{_OWNERS[name]}/{name}"
    if not (root := os.environ.get("CHECKOUTS")) or not Path(root, name).is_dir():
        pytest.skip(f"set CHECKOUTS to a folder with a clone of GitHub's {repository}")
    return Path(root, name)


def library_files(*packages):
    """Return the source of packages of micropython-lib, by the path where mip would put it. It adds no dependency."""
    files = {}
    for package in packages:
        manifests = checkout("micropython-lib").glob(f"*/**/{package}/manifest.py")
        (folder,) = [each.parent for each in manifests if "unix-ffi" not in each.parts]
        for path in folder.rglob("*.py"):
            if not path.name.startswith(("manifest", "example", "test")):
                files[f"lib/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    return files


def package_files(name, package):
    """Return the source of a package at the top of a clone, by its path on a board."""
    root = checkout(name)
    return {f"lib/{path.relative_to(root).as_posix()}": path.read_bytes() for path in (root / package).rglob("*.py")}
