"""The files that go onto a board: the library in one of its profiles, compiled for the board's architecture."""

import ast
import contextlib
import functools
import gc
import hashlib
import importlib.metadata
import json
import os
import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpy_cross

from . import compiler, paths, slots, tracebacks
from .boards import Board
from .compiler import Variant
from .compiler.cross import compile_text
from .errors import ToolError

MPY_VERSION = (6, 3)  # what the pinned mpy-cross writes; MicroPython has read it since v1.23
BOARD_FILE = "lib/tcp_board.py"
NAMES_FILE = "lib/tcp/names.txt"  # the profile, and what tracebacks.py needs
EXAMPLES = "lib/tcp_examples/"  # stay as source, to be read on the board
DEFAULT_PROFILE = "fast"
_LIBRARY, _STATUS_PAGE = "lib/tcp/", "lib/tcp_status/"
_ROOT = _LIBRARY + "__init__.py"
_VERSION = re.compile(r'(?m)^(__version__ = ")(.*?)"')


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


def variant_for(board: Board, profile: str, architecture: str = "", stock_viper: bool = False) -> Variant:
    lean = profile == "fast" and board.has_scarce_ram
    return Variant(profile, architecture or board.architecture, stock_viper=stock_viper, lean=lean)


def board_files(
    board: Board, architecture: str | None, profile: str = DEFAULT_PROFILE, stock_viper: bool = False
) -> dict[str, bytes]:
    """Return the contents of every file but main.py, by path on the board. With no architecture, as source."""
    if architecture:
        files = slots.installed(build(variant_for(board, profile, architecture, stock_viper))[0], architecture)
    else:
        files = {name: path.read_bytes() for name, path in sources().items()}
        files[NAMES_FILE] = tracebacks.names_file(profile, [])  # so that the board keeps its profile for later
    return files | {BOARD_FILE: board.source.encode()}


def package(variant: Variant) -> bytes:
    """Return the file that tcp.update.stage() reads."""
    return slots.package(build(variant)[0], version(variant), variant.architecture, MPY_VERSION)


def release() -> str:
    """Return the source's tcp.__version__."""
    return "".join(match[2] for match in _VERSION.finditer(_texts()[_ROOT]))


def version(variant: Variant) -> str:
    """Return a build's tcp.__version__."""
    return f"{release()}+{variant.profile}.{_short_fingerprint(_texts(), variant)}"


def _texts() -> dict[str, str]:
    return {name: path.read_text(encoding="utf-8") for name, path in sources().items()}


def folder(variant: Variant) -> Path:
    """It holds lib/ for a board, source/ from which that was compiled, and readable/ with the long names."""
    return paths.BUILD / str(variant)


def thumb_functions(profile: str | None, module: str) -> dict[str, int]:
    """Return how far from its table each function is, in a module of the build for an RP2040."""
    listing = folder(Variant(profile or DEFAULT_PROFILE, "armv6m")) / "source" / f"{module.replace('.', '/')}.s"
    return {
        name: int(at) for name, at in re.findall(r"^def_(\S+):  @ (\d+)\n +push", listing.read_text(), re.MULTILINE)
    }


def build(variant: Variant) -> tuple[dict[str, bytes], bool]:
    """Bring the variant's folder up to date. Return the files of its lib/, and whether they had to be made."""
    texts = _texts()
    root = folder(variant)
    try:
        products = _read(root)
        stamp = root / "stamp"
        made = not stamp.exists() or stamp.read_text() != _fingerprint(texts, products)
        if made:
            earlier, products = products, _make(texts, variant)
            for name in earlier.keys() - products.keys():
                (root / name).unlink(missing_ok=True)
                with contextlib.suppress(OSError):  # unless it is empty
                    (root / name).parent.rmdir()
            for name, content in products.items():
                write_whole(root / name, content)
            write_whole(stamp, _fingerprint(texts, products).encode())
    except OSError as error:
        raise ToolError(f"Cannot build in {root}: {error}", "Check that the folder is writable and has room.")
    return {name: content for name, content in products.items() if name.startswith("lib/")}, made


def _read(root: Path) -> dict[str, bytes]:
    files = [path for path in root.rglob("*.*") if path.suffix != ".tmp"]
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}


def _programs() -> list[Path]:
    """Return the programs that come with the library, and use it from outside."""
    return sorted([*paths.FIRMWARE.rglob("[!.]*.py"), *paths.ON_BOARD.glob("[!.]*.py")])


@functools.cache
def _tools() -> list[bytes]:
    own = [Path(__file__), Path(tracebacks.__file__), *sorted(Path(compiler.__file__).parent.rglob("*.py"))]
    return [importlib.metadata.version("mpy-cross").encode(), *map(Path.read_bytes, own)]


def _fingerprint(texts: dict[str, str], products: dict[str, bytes]) -> str:
    inputs = _tools(), list(map(Path.read_bytes, _programs())), texts
    return hashlib.sha256(repr((inputs, sorted(products.items()))).encode()).hexdigest()


def _short_fingerprint(texts: dict[str, str], variant: Variant) -> str:
    """Architectures that share their source share this too. MicroPython itself refuses another's machine code."""
    return _fingerprint(texts, {str(variant.as_source): b""})[:7]


@functools.lru_cache(4)
def _translated(library: tuple[tuple[str, str], ...], programs: tuple[bytes, ...], variant: Variant) -> compiler.Output:
    nodes = [node for text in programs for node in ast.walk(ast.parse(text))]
    gc.disable()  # it would search the trees over and over, for a third of the time
    try:
        return compiler.translate(
            dict(library), variant, foreign={n.attr for n in nodes if isinstance(n, ast.Attribute)}
        )
    finally:
        gc.enable()


def _make(texts: dict[str, str], variant: Variant) -> dict[str, bytes]:
    mpy_cross.fix_perms()
    check = f"__import__('tcp').__build__({_short_fingerprint(texts, variant)!r})\n"
    texts = texts | {_ROOT: _VERSION.sub(rf'\g<1>{version(variant)}"', texts[_ROOT])}
    library = {name.removeprefix(_LIBRARY): text for name, text in texts.items() if name.startswith(_LIBRARY)}
    output = _translated(tuple(library.items()), tuple(map(Path.read_bytes, _programs())), variant.as_source)
    linked = {_LIBRARY + path: text for path, text in output.files.items()}
    linked |= {name: text for name, text in texts.items() if not name.startswith(_LIBRARY)}

    def product(name: str) -> tuple[str, bytes]:
        if name.startswith(EXAMPLES):
            return name, linked[name].encode()
        # A module's source name is kept in RAM. Its dotted name is there already, so that one costs nothing.
        module = name.removeprefix("lib/").removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        compiled = name.removesuffix(".py") + ".mpy"
        if name.startswith(_LIBRARY):
            first = "" if name == _ROOT else check
            return compiled, output.compile(name.removeprefix(_LIBRARY), module, variant.architecture, first)
        first = check if name.startswith(_STATUS_PAGE) else ""
        return compiled, compile_text(first + linked[name], module, variant.architecture)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        products = dict(pool.map(product, linked))
    products[NAMES_FILE] = tracebacks.names_file(variant.profile, output.functions)
    tables = {"globals": output.globals, "homes": output.homes, "attributes": output.attributes}
    products["names.json"] = json.dumps(tables).encode()
    for part, files in (("source", output.files), ("readable", output.readable)):
        products |= {f"{part}/tcp/{path}": text.encode() for path, text in files.items()}
    products |= {f"source/tcp/{path[:-3]}.s": file.listing().encode() for path, file in output.thumb.items()}
    return products


def write_whole(path: Path, content: bytes) -> None:
    """Two builds may run at once, and neither may see half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
