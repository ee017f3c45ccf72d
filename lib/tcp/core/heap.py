"""Loading and unloading code so that the heap stays in one piece.

MicroPython never moves an object. One that is made while garbage fills the bottom of the heap
lands high up, and splits the largest free block for as long as it lives.

For the build: load() and unload() are the only places where the library names a module by a string. The name is
a literal at each call, relative to the package, as in "services.dhcp". A module that is ever unloaded shares a file
only with those that go with it, and nothing that stays loaded may keep one of its functions, classes or instances.
"""

import gc
import sys
import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

try:
    from _thread import get_ident
except ImportError:
    get_ident = int  # type: ignore[assignment, unused-ignore]

_PATIENCE_MS = const(2000)
_ROOMY = const(600_000)  # bytes of heap: there a collection takes long, and a gap does no harm
_GARBAGE_BYTES = const(4096)

_PREFIX = __name__.split(".")[0] + "."
_cramped = gc.mem_free() + gc.mem_alloc() < _ROOMY
_importer: "dict[int, list[int]]" = {}  # the thread that is importing; setdefault() tests and sets in one step
loading = False  # inside packed(), and so perhaps halfway through an import


class packed:
    """`with heap.packed():` collects garbage early and often, so that what is made inside lies low in the heap.

    Put it around imports, and around making anything that is to live long. It may cost a collection each time.
    """

    def __enter__(self) -> None:
        global loading
        # Contexts nest, and threads leave them in any order: only the one that changes something restores it.
        self.earlier: "Any" = gc.threshold()
        self.inner = loading
        lowers = _cramped and not 0 <= self.earlier <= _GARBAGE_BYTES
        self.set: "Any" = gc.threshold if lowers else int
        self.set(_GARBAGE_BYTES)
        loading = True

    def __exit__(self, kind: object, _error: object, _trace: object) -> None:
        global loading
        self.set(self.earlier)  # with no jump, at which Ctrl-C could strike
        loading &= self.inner
        if kind:
            mend()


def pack() -> None:
    """Collect garbage now, so that what is made next fills the gaps that it leaves."""
    if _cramped:
        gc.collect()


def mend() -> None:
    """An import that finds the heap full can leave its name in sys.modules with no module. The next would crash."""
    for name in sys.modules:
        if sys.modules.get(name, False) is False:
            sys.modules.pop(name, None)  # MicroPython allows this while iterating


def load(name: str) -> object:
    """Import a module, packed. It is cheap if the module is loaded.

    Follow it with an ordinary import statement, in whose place the build uses the result.
    """
    module = sys.modules.get(_PREFIX + name)
    return module if module and not _importer else _import(_PREFIX + name)


def _import(name: str) -> object:
    """MicroPython has no lock for imports, and would give another thread a module that is half made."""
    claim = [get_ident()]
    try:
        for _ in range(_PATIENCE_MS):
            if _importer.setdefault(0, claim) == claim:
                break
            time.sleep_ms(1)
        else:
            _importer[0] = claim  # Ctrl-C has left that claim behind
        with packed():
            return __import__(name, None, None, "_")
    finally:
        if _importer.get(0) is claim:
            del _importer[0]


def unload(name: str, ended: bool = False) -> None:
    """Forget a module, if it is loaded. Its code goes at the first collection after the last call in it has ended.

    Only a compiled file is forgotten. To compile source again would take a second, and more heap than it frees.
    If every call has `ended`, it is emptied too: any word that looks like a pointer to one function would keep all.
    """
    package, _, module = (_PREFIX + name).rpartition(".")
    loaded = sys.modules.get(_PREFIX + name)
    if getattr(loaded, "__file__", "").endswith(".mpy"):
        sys.modules.pop(_PREFIX + name, None)
        try:
            delattr(sys.modules[package], module)
        except (AttributeError, KeyError):
            pass  # its import has not ended
        if ended:
            loaded.__dict__.clear()
