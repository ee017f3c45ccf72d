"""The large packages that only some commands need. Whoever lacks one gets it at its first use, in the cache."""

import hashlib
import importlib.metadata
import importlib.util
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

from . import paths
from .errors import ToolError

_MODULES = {"emulator": ("littlefs", "rp2040py"), "plots": ("matplotlib",)}  # by their extra in pyproject.toml


def requirements(extra: str) -> list[str]:
    lines = (line.partition(";") for line in importlib.metadata.requires("tcpboard") or ())
    return [wanted.strip() for wanted, _, marker in lines if re.search(f"""extra == ['"]{extra}['"]""", marker)]


def provide(extra: str) -> None:
    """Afterwards the extra's modules can be imported."""
    if all(map(importlib.util.find_spec, _MODULES[extra])):
        return
    wanted = requirements(extra)
    key = repr((wanted, sys.implementation.cache_tag, sysconfig.get_platform()))
    folder = paths.CACHE / f"{extra}-{hashlib.sha256(key.encode()).hexdigest()[:8]}"
    if not folder.is_dir():
        print(f"Fetching {', '.join(wanted)} into {folder}, once.", file=sys.stderr, flush=True)
        paths.fill_once(folder, lambda draft: _install(extra, wanted, draft))
    sys.path.append(str(folder))
    importlib.invalidate_caches()


def _install(extra: str, wanted: list[str], folder: Path) -> None:
    command = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--target",
        str(folder),
    ]
    result = subprocess.run([*command, *wanted], capture_output=True, text=True)
    if result.returncode:
        raise ToolError(
            f"pip could not fetch {', '.join(wanted)}:\n{result.stderr.strip()}",
            f"Check the network and retry, or install tcpboard again as tcpboard[{extra}].",
        )
