"""Replacing the library from a stream, so that no failure leaves a board without one. See docs/shipping.md.

A flashed board has two slots, a and b, and firmware/loader/tcp_loader.py chooses between them as the pointer file says.
That file is only ever replaced by a rename, and names only slots that are whole.
"""

import errno
import os

from micropython import const

from . import _folder
from .core import features
from .core.errors import EBUSY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_home, _, _running = _folder.rpartition("/")[0].rpartition("/")  # as in /lib/tcp/a/tcp
_POINTER = _home + "/slot"
_stager: "dict[int, object]" = {}  # the call that is staging; setdefault() tests and sets in one step


def _slots() -> str:
    """Return the confirmed slot's letter, and then that of one that is staged. With no slots, return nothing."""
    if _running not in ("a", "b") or not _home.endswith("/tcp"):
        return ""
    with open(_POINTER) as file:
        return file.read()


def _point_at(slots: str) -> None:
    with open(_POINTER + ".new", "w") as file:
        file.write(slots)
    os.rename(_POINTER + ".new", _POINTER)


def on_trial() -> bool:
    """Say whether the next start would go back to the earlier build."""
    return _slots()[:1] not in ("", _running)


def confirm() -> None:
    """Keep the build that is running. If it is kept already, this writes nothing."""
    if on_trial():
        _point_at(_running)


def stage(stream: "Any", sha256: "str | bytes", progress: "Callable[[int, int], object] | None" = None) -> str:
    """Read a package into the other slot, for the next start to try. Return its version."""
    if not _slots():
        raise OSError(errno.EOPNOTSUPP, "this library has no slots: install it with tcpboard flash, without --source")
    if on_trial():
        raise OSError(errno.EPERM, "confirm() this build first: the other slot has the one to go back to")
    with features.importing():
        from .update_package import Package
    claim = object()
    try:
        if _stager.setdefault(0, claim) is not claim:
            raise OSError(EBUSY, "an update is being staged already")
        package = Package(stream, sha256, progress)
        other = "b" if _running == "a" else "a"
        if other in _slots():
            _point_at(_running)
        package.unpack(_home, other)
        _point_at(_running + other)
        return package.version
    finally:
        if _stager.get(0) is claim:
            del _stager[0]
