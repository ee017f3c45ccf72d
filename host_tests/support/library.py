"""The library that the tests run on the Unix port: the plain source, or the build that TCP_PROFILE names.

A build is the one that `tcpboard flash` would install, for the architecture of the interpreter (see MICROPYTHON in
docs/tools.md). A harness that needs its insides, for a virtual clock and a link, imports `insides`.
The stack is resident if the heap is large, as by default. For `small` the harnesses switch that off.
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
from tcpboard.compiler import PROFILES, Variant, constants, resolve
from tcpboard.compiler.cross import compile_text

PROFILE = os.environ.get("TCP_PROFILE") or "source"
assert PROFILE in ("source", *PROFILES), f"TCP_PROFILE is source, or one of {PROFILES}"
INSIDES = Path(__file__).with_name("insides_template.py")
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
def _build():
    variant = Variant(PROFILE, architecture())
    bundle.build(variant)
    return bundle.folder(variant)


@functools.cache
def sources():
    """Return the text of each file, by its path in the package."""
    return _texts(paths.LIBRARY if PROFILE == "source" else _build() / "source/tcp")


def _texts(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in sorted(folder.rglob("*.py"))}


def _kept(name, texts):
    """Return a folder with these files as .mpy, which start several times sooner."""
    digest = hashlib.sha256(repr(texts).encode()).hexdigest()[:16]
    home = paths.BUILD / "tests" / f"{name}-{architecture()}"
    if not (home / digest).exists():
        home.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home) as scratch:  # another process may be doing the same
            for path, text in texts.items():
                target = Path(scratch, digest, path).with_suffix(".mpy")
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(compile_text(text, path, architecture() or "x64", optimise=False))
            try:
                Path(scratch, digest).rename(home / digest)
            except OSError:
                assert (home / digest).exists()
        for stale in sorted(home.glob("?" * len(digest)), key=os.path.getmtime)[:-3]:
            shutil.rmtree(stale, ignore_errors=True)
    return home / digest


@functools.cache
def compiled():
    """Return a folder for MICROPYPATH that has `tcp`."""
    if PROFILE != "source":
        return _build() / "lib"
    return _kept("source", {f"tcp/{path}": text for path, text in sources().items()}) if architecture() else paths.LIB


@functools.cache
def _whereabouts(variant):
    """Return, by module and global, a constant's value or each file that has it and as what, its own file first."""
    names = json.loads((bundle.folder(variant) / "names.json").read_text())
    program = resolve.read(_texts(paths.LIBRARY), "lib/tcp")
    constants.fold_program(program)

    def find(module, symbol):
        if symbol.id in program.constants:
            return int(program.constants[symbol.id])
        home = names["homes"][module if symbol.module is None else symbol.module]
        places = [(unit, table[symbol.id]) for unit, table in names["globals"].items() if symbol.id in table]
        return sorted(places if symbol.name else (), key=lambda place: place[0] != home)

    return {
        module.name: {name: find(module.name, program.symbols[symbol]) for name, symbol in module.scope.items()}
        for module in program.modules.values()
        if not module.is_package
    }


@functools.cache
def insides():
    """Return a folder for MICROPYPATH that has `insides`."""
    modules, attributes = {}, {}
    if PROFILE != "source":
        attributes = json.loads((_build() / "names.json").read_text())["attributes"]
        for module, names in _whereabouts(Variant(PROFILE, architecture())).items():
            words = {
                name: found if type(found) is int else " ".join(map(":".join, found)) for name, found in names.items()
            }
            if module.replace(".", "/") + ".py" not in sources():
                modules[module] = "".join(f"\n{name} {each}" for name, each in words.items() if each != "") + "\n"
    renamed = "".join(f"\n{name} {short}" for name, short in attributes.items()) + "\n"
    data = f"PROFILE, MODULES, ATTRIBUTES = {PROFILE!r}, {modules!r}, {renamed!r}\n"
    return _kept(f"insides-{PROFILE}", {"insides.py": data + INSIDES.read_text()})


def as_built(code, variant):
    """Rewrite each `tcp.core.engine.tasks` and the like for a build that goes onto a board."""
    table = _whereabouts(variant)

    def replace(match):
        parts = match[1].split(".")
        for length in range(len(parts) - 1, 0, -1):
            if (places := table.get(".".join(parts[:length]), {}).get(parts[length])) and type(places) is list:
                unit, name = places[0]
                return ".".join(
                    (f"__import__({f'tcp.{unit}'.rstrip('.')!r}, None, None, True)", name, *parts[length + 1 :])
                )
        return match[0]

    return re.sub(r"(?<![\w.'\"])tcp\.((?:\w+\.)+\w+)", replace, code)
