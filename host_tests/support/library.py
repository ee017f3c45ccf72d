"""The library that the tests run on the Unix port: the plain source, or the build that TCP_PROFILE names.

A build is for the architecture of the interpreter (see MICROPYTHON in docs/tools.md). It is the inspectable
variant, with support/source_names.py added, so that tests reach its insides by their names in the source.
The stack is resident if the heap is large, as by default. In `small` it is not, and so loads its code at need.
"""

import functools
import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from tcpboard import bundle, paths, unix_port
from tcpboard.compiler import PROFILES, Variant
from tcpboard.compiler.cross import compile_text

PROFILE = os.environ.get("TCP_PROFILE") or "source"
assert PROFILE in ("source", *PROFILES), f"TCP_PROFILE is source, or one of {PROFILES}"
SHIM = Path(__file__).with_name("source_names.py")
# By the number in sys.implementation._mpy
_ARCHITECTURES = "x86 x64 armv6 armv6m armv7m armv7em armv7emsp armv7emdp xtensa xtensawin rv32imc".split()


@functools.cache
def architecture():
    """Return None if the interpreter has no native emitter."""
    if chosen := os.environ.get("TCP_ARCHITECTURE"):
        return chosen
    code = "import sys; print(getattr(sys.implementation, '_mpy', 0) >> 10 & 15)"
    return [None, *_ARCHITECTURES][int(subprocess.check_output([unix_port.find(), "-c", code]))]


@functools.cache
def sources():
    """Return the text of each file, by its path in the package."""
    if PROFILE == "source":
        return _texts(paths.LIBRARY)
    variant = Variant(PROFILE, architecture(), inspectable=True)
    bundle.build(variant)
    files = _texts(bundle.folder(variant) / "source/tcp")
    packages = {path: "" for path in _texts(paths.LIBRARY) if path.endswith("/__init__.py")}
    table = json.loads((bundle.folder(variant) / "globals.json").read_text())
    joined = {
        module: "".join(f"\n{name} {' '.join(map(':'.join, places))}" for name, places in names.items()) + "\n"
        for module, names in table.items()
        if not (files | packages).keys() & _paths(module)
    }
    files["__init__.py"] += "from ._source_names import install as _install\n_install(__name__)\n"
    if PROFILE == "small":
        files["__init__.py"] += "__import__('sys').modules[__name__ + '.core.features'].resident = False\n"
    return packages | files | {"_source_names.py": f"TABLE = {joined!r}\n{SHIM.read_text()}"}


def _paths(module):
    stem = module.replace(".", "/")
    return {f"{stem}.py", f"{stem}/__init__.py".lstrip("/")}


def _texts(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in sorted(folder.rglob("*.py"))}


@functools.cache
def compiled():
    """Return a folder for MICROPYPATH. It has `tcp` as .mpy files, which start several times sooner."""
    if not architecture():
        return paths.LIB
    digest = hashlib.sha256(repr(sources()).encode() + _stamp()).hexdigest()[:16]
    home = paths.BUILD / "tests" / f"{PROFILE}-{architecture()}"
    if not (home / digest).exists():
        home.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home) as scratch:  # another process may be doing the same
            for path, text in sources().items():
                target = Path(scratch, digest, "tcp", path).with_suffix(".mpy")
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(_compile(path, text))
            try:
                Path(scratch, digest).rename(home / digest)
            except OSError:
                assert (home / digest).exists()
        for stale in sorted(home.glob("?" * len(digest)), key=os.path.getmtime)[:-3]:
            shutil.rmtree(stale, ignore_errors=True)
    return home / digest


def _stamp():
    variant = Variant(PROFILE, architecture(), inspectable=True)
    return b"" if PROFILE == "source" else (bundle.folder(variant) / "stamp").read_bytes()


def _compile(path, text):
    built = bundle.folder(Variant(PROFILE, architecture(), inspectable=True))
    if (built / "source/tcp" / path).with_suffix(".s").exists():  # it has the build's own machine code
        return (built / "lib/tcp" / path).with_suffix(".mpy").read_bytes()
    return compile_text(text, f"tcp/{path}", architecture(), optimise=False)


def as_built(code, profile):
    """Rewrite each `tcp.core.engine.tasks` and the like for the build that goes onto an RP2040."""
    table = json.loads((bundle.folder(Variant(profile, "armv6m")) / "globals.json").read_text())

    def replace(match):
        parts = match[1].split(".")
        for length in range(len(parts) - 1, 0, -1):
            if places := table.get(".".join(parts[:length]), {}).get(parts[length]):
                unit, name = places[0]
                return ".".join(
                    (f"__import__({f'tcp.{unit}'.rstrip('.')!r}, None, None, True)", name, *parts[length + 1 :])
                )
        return match[0]

    return re.sub(r"(?<![\w.'\"])tcp\.((?:\w+\.)+\w+)", replace, code)
