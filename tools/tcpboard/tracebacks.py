"""The names file, which goes onto a board with the library and leads from a traceback back to the source.

Its first line is "profile NAME". Each other line is a function: its module and name in the build, then its name
and its file:line in the source.
"""

import re
from collections.abc import Iterable

from .compiler import PROFILES

_FRAME = re.compile(r'File "(?P<file>[^"]+)"(?:, line \d+)?, in (?P<function>\w+)')


def names_file(profile: str, functions: Iterable[tuple[str, str, str, str]]) -> bytes:
    lines = [f"profile {profile}", *(" ".join((f"tcp.{unit}".rstrip("."), *rest)) for unit, *rest in functions)]
    return "".join(line + "\n" for line in lines).encode()


def profile_of(names: bytes) -> str | None:
    """The first line is enough."""
    first = names.partition(b"\n")[0].decode(errors="replace")
    return next((profile for profile in PROFILES if first == f"profile {profile}"), None)


def functions(names: bytes) -> list[tuple[str, str, str, str, str]]:
    """Return each function's module and name in the build, and its name, file and line in the source."""
    return re.findall(r"(?m)^(\S+) (\S+) (\S+) (\S+):(\d+)\r?$", names.decode(errors="replace"))


def explain(traceback: str, names: bytes) -> str:
    """Put the source's file and function in each of the library's frames. The line is that of the `def`."""
    places: dict[tuple[str, str], list[str]] = {}
    for module, short, name, path, number in functions(names):
        places.setdefault((module, short), []).append(f'File "{path}", line {number}, in {name}')

    def replace(frame: re.Match[str]) -> str:
        module = frame["file"].removesuffix(".py").removesuffix("/__init__").replace("/", ".")  # a path, if frozen
        return "\n    or ".join(places.get((module, frame["function"]), [frame[0]]))

    return _FRAME.sub(replace, traceback)
