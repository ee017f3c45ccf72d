"""Run the viper functions as bytecode, from the same source, where there is no native emitter.

A read-only file system shows the package with its viper decorators taken out and checked
pointers put in. Line numbers stay as they are.
"""

import io
import os
import re

import vfs
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def _without_viper(source: "Any", package: str) -> bytes:
    lines: "list[str]" = []
    casts = ""
    decorated = False
    for line in source:
        text = line.strip()
        if text == "import micropython":
            line = f"import micropython; from {package}.core.checked import ptr8, ptr16, ptr32, uint\n"
        elif text == "@micropython.viper":
            line, decorated = "\n", True
        elif decorated:
            # Viper casts pointer arguments itself. The signature moves up a line to make room for that.
            decorated = False
            casts = ""
            for argument in text[text.index("(") + 1 : text.index(")")].split(", "):
                if match := re.match(r"(\w+): (ptr\d+)$", argument):
                    casts += "{0} = {1}({0}); ".format(match.group(1), match.group(2))
            lines[-1] = line
            line = f"{line[: line.index('def')]}    {casts}pass\n"
        lines.append(line)
    return "".join(lines).encode()


class _Sources:
    def __init__(self, folder: str, package: str) -> None:
        self.folder = folder
        self.package = package

    def mount(self, *_: "Any") -> None:
        pass

    umount = mount

    def stat(self, path: str) -> "Any":
        return os.stat(self.folder + path)

    def open(self, path: str, _mode: str) -> io.BytesIO:
        with open(self.folder + path) as source:
            return io.BytesIO(_without_viper(source, self.package))


def mount(folder: str, package: str) -> str:
    """Return the path to import `package` from. Its sources are in `folder`."""
    path = f"/{package}-interpreted"
    try:
        vfs.umount(path)  # the package is being imported again
    except OSError:
        pass
    vfs.mount(_Sources(folder, package), path)  # type: ignore[call-overload, arg-type, unused-ignore]
    return path
