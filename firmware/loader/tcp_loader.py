"""/lib/tcp/__init__ on a flashed board. It leads `import tcp` to one of two builds, and no update changes it.

The first letter in the file `slot` names the folder of the build to run. A second names a staged build. That letter is
struck out before the build is tried, so whatever goes wrong, the next start has the first one again.
"""

import os
import sys


def load(path: str) -> object:
    """Import the `tcp` that is in this folder, in place of this module and of what a failed try has left."""
    for name in list(sys.modules):
        if name.split(".")[0] == __name__:
            del sys.modules[name]
    sys.path.insert(0, path)
    try:
        return __import__(__name__)
    finally:
        sys.path.pop(0)


def start(path: str) -> object:
    with open(path + "/slot") as file:
        slots = file.read()
    if len(slots) > 1:
        try:
            with open(path + "/slot.new", "w") as file:
                file.write(slots[0])
            os.rename(path + "/slot.new", path + "/slot")
            staged = load(path + "/" + slots[1])  # noqa: F821
            staged.socket  # type: ignore[attr-defined]  # noqa: B018  (this loads the stack)
            return staged
        except Exception as error:
            print("tcp: going back from the update:", repr(error))
    return load(path + "/" + slots[0])  # noqa: F821


module = start(__path__)  # type: ignore[has-type]  # noqa: F821
del load, start

# The `import` that ran this file gives this module, and every later one the build's own.
__path__ = module.__path__  # type: ignore[attr-defined]


def __getattr__(name: str) -> object:
    return getattr(module, name)
