"""Read and check board files. They are Python, so that a board can import one, but the host never runs them."""

import ast
import difflib
import ipaddress
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import identity, paths, text_files
from .errors import ToolError

ARCHITECTURES = ("armv6m", "armv7emsp", "xtensawin", "rv32imc")
PINS = ("SCK", "MOSI", "MISO", "CS", "RESET", "INTERRUPT")
OPTIONAL = ("RESET", "INTERRUPT", "IFCONFIG", "RESIDENT", "HOSTNAME", "MAC", "PSRAM")
_ROOMY_ESP32S = ("ESP32S3", "ESP32C6", "ESP32P4")  # with 512 KiB of RAM or more
CURE = "Compare it with a file in boards/; docs/boards.md describes the settings."

Ifconfig = tuple[str, str, str, str]


@dataclass(frozen=True)
class Board:
    name: str
    title: str
    chip: str
    architecture: str
    spi: int
    baudrate: int
    sck: int
    mosi: int
    miso: int
    cs: int
    reset: int | None = None
    interrupt: int | None = None
    ifconfig: Ifconfig | None = None
    resident: bool | None = None  # None leaves it to the size of the heap
    hostname: str | None = None
    mac: str | None = None
    psram: str | None = None
    stated: frozenset[str] = field(default=frozenset(), compare=False)  # the fields that its file sets, if only to None

    @property
    def has_scarce_ram(self) -> bool:
        """Say whether the heap, machine code and TLS must share under 200 KB."""
        family = chip_family(self.chip) or ""
        return family.startswith("ESP32") and family not in _ROOMY_ESP32S and not self.psram

    @property
    def source(self) -> str:
        """The board file as it goes onto a board: UTF-8, with every setting present."""
        return f"{self.title!r}\n" + "".join(f"{name} = {getattr(self, name.lower())!r}\n" for name in SETTINGS)


def chip_family(text: str) -> str | None:
    """Return the group of chips with the same pins that `text` names, as in "Generic module with ESP32S3"."""
    chip = text.rpartition(" with ")[2].upper()
    if re.match("RP2040|RP235", chip):
        return "RP2"
    match = re.match(r"ESP32-?([CHPS]\d)?", chip)
    return match and "ESP32" + (match[1] or "")


def psram_image(chip: str, kind: str) -> str:
    """Return the name of the official image that uses this kind of PSRAM."""
    model = (chip_family(chip) or "").removeprefix("ESP32")
    if not model:
        return "ESP32_GENERIC-SPIRAM"
    return f"ESP32_GENERIC_{model}-SPIRAM_OCT" if kind == "octal" else f"ESP32_GENERIC_{model}"


def _is_between(low: int, high: int) -> Callable[[Any], bool]:
    return lambda value: type(value) is int and low <= value <= high


def _is_ifconfig(value: Any) -> bool:
    try:
        address, mask, _, _ = (ipaddress.IPv4Address(str(part)) for part in value)
        return ipaddress.IPv4Interface(f"{address}/{mask}").netmask == mask
    except (TypeError, ValueError):
        return False


def _is_read_by(reader: Callable[[str], str]) -> Callable[[Any], Any]:
    return lambda value: isinstance(value, str) and reader(value)


_READERS = {"HOSTNAME": identity.hostname, "MAC": identity.mac}
SETTINGS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "CHIP": (lambda value: isinstance(value, str) and value, 'a name such as "RP2040" or "ESP32-S3"'),
    "ARCHITECTURE": (lambda value: value in ARCHITECTURES, f"one of {', '.join(map(repr, ARCHITECTURES))}"),
    "SPI": (_is_between(0, 7), "the number of an SPI bus"),
    "BAUDRATE": (_is_between(100_000, 80_000_000), "a whole number of hertz from 100_000 to 80_000_000"),
    **{name: (_is_between(0, 63), "a GPIO number") for name in PINS},
    "IFCONFIG": (_is_ifconfig, 'four addresses, as in ("192.0.2.2", "255.255.255.0", "192.0.2.1", "192.0.2.1")'),
    "RESIDENT": (lambda value: isinstance(value, bool), "True, False or None"),
    "HOSTNAME": (_is_read_by(identity.hostname), "1-63 letters, digits, underscores and inner hyphens, in quotes"),
    "MAC": (_is_read_by(identity.mac), 'like "02:00:00:12:34:56", with an even first byte'),
    "PSRAM": (lambda value: value in ("quad", "octal"), '"quad", "octal" or None'),
}


def _read_setting(statement: ast.stmt, where: str) -> tuple[str, Any]:
    match statement:
        case ast.Assign(targets=[ast.Name(id=name)], value=expression):
            pass
        case _:
            raise ToolError(f"{where}: expected NAME = value.", CURE)
    if name not in SETTINGS:
        raise ToolError(f"{where}: there is no setting {name}.", f"The settings are {', '.join(SETTINGS)}.")
    is_valid, expected = SETTINGS[name]
    try:
        value = ast.literal_eval(expression)
        if is_valid(value) or (value is None and name in OPTIONAL):
            if value and name in _READERS:
                value = _READERS[name](value)
            return name, tuple(value) if isinstance(value, list) else value
    except (TypeError, ValueError):
        pass
    raise ToolError(f"{where}: {name} is {ast.unparse(expression)}.", f"It must be {expected}.")


def parse(data: bytes, origin: str) -> Board:
    """Return the board that a file describes. `origin` names the file in messages."""
    text = text_files.decode(data)
    if "\0" in text:
        raise ToolError(f"{origin} is not UTF-8 text.", "Save it as UTF-8.")
    try:
        module = ast.parse(text)
    except SyntaxError as error:
        raise ToolError(f"{origin}, line {error.lineno}: {error.msg}.", CURE) from None
    title = ast.get_docstring(module)
    settings: dict[str, Any] = {}
    for statement in module.body[title is not None :]:
        where = f"{origin}, line {statement.lineno}"
        name, value = _read_setting(statement, where)
        if name in settings:
            raise ToolError(f"{where}: {name} is set twice.", "Remove one of the two lines.")
        if name in PINS and value is not None:
            for other in PINS:
                if settings.get(other) == value:
                    raise ToolError(f"{where}: {name} and {other} are both GPIO {value}.", "Give each its own pin.")
        settings[name] = value
    if missing := [name for name in SETTINGS if name not in settings and name not in OPTIONAL]:
        raise ToolError(f"{origin} does not set {', '.join(missing)}.", CURE)
    name = Path(origin).stem
    fields = {key.lower(): value for key, value in settings.items()}
    return Board(name, (title or name).splitlines()[0], stated=frozenset(fields), **fields)


def names() -> list[str]:
    return sorted(path.stem for path in paths.BOARDS.glob("*.py"))


def listing() -> str:
    return "\n".join(f"  {name:24} {load(name).title}" for name in names())


def load(name: str) -> Board:
    """Return a board by its name in boards/, however its case and dashes are typed, or by the path of its file."""
    known = name.strip().lower().replace("-", "_")
    if known in names():
        path = paths.BOARDS / f"{known}.py"
    elif name.endswith(".py") or Path(name).is_file():
        path = Path(name)
    else:
        guess = "".join(f" Did you mean {each}?" for each in difflib.get_close_matches(known, names(), n=1))
        raise ToolError(
            f"There is no board {name!r}.{guess}", f"Give the path of your own board file, or one of:\n{listing()}"
        )
    try:
        return parse(path.read_bytes(), str(path))
    except OSError as error:
        raise ToolError(f"Cannot read {path}: {error.strerror}.", "Check the path of the board file.") from None
