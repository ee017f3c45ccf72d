"""The insides of a build, by their names in the source. This changes nothing in its files, and nothing in the source.

support/library.py puts three tables before this. MODULES has, by module, a line for each global that the build has
kept: its name, then `file:name` for each file that holds it, its own first; or for a constant, its value. ATTRIBUTES
has a line for each short name. They are text, since dicts of this size would fill the tests' small heaps.
"""

# ruff: noqa: F821

import sys


def _words_after(lines, name):
    if (at := lines.find("\n%s " % name)) < 0:
        return []
    return lines[at + 1 : lines.find("\n", at + 1)].split()[1:]


def member(owner, path):
    """Return an attribute of one of the stack's own objects, such as member(sock, "_sk_connection.tcb.state")."""
    for name in path.split("."):
        owner = getattr(owner, (_words_after(ATTRIBUTES, name) + [name])[0])
    return owner


def _stand_in(package, lines):
    def places(name):
        if not (words := _words_after(lines, name)):
            raise AttributeError(f"the build has nothing left of {name}")
        return [(package + "." + word).split(":") for word in words]

    def loaded(file):
        return sys.modules.get(file.rstrip(".")) or __import__(file.rstrip("."), None, None, ("_",))

    class Module:
        def __getattr__(self, name):
            if (words := _words_after(lines, name)) and ":" not in words[0]:
                return int(words[0])
            file, short = places(name)[0]
            return getattr(loaded(file), short)

        def __setattr__(self, name, value):
            loaded(places(name)[0][0])
            for file, short in places(name):
                if file.rstrip(".") in sys.modules:
                    setattr(loaded(file), short, value)

    return Module()


class _Package:
    pass


def install(package="tcp"):
    """Import the package, and give it a stand-in for each module that the build has joined or moved."""
    root = __import__(package)
    for module, lines in MODULES.items():
        parent, _, leaf = (package + "." + module).rpartition(".")
        if parent not in sys.modules:
            setattr(root, parent.rpartition(".")[2], sys.modules.setdefault(parent, _Package()))
        setattr(sys.modules[parent], leaf, sys.modules.setdefault(parent + "." + leaf, _stand_in(package, lines)))
    if PROFILE == "small":
        root.core.features.resident = False
    return root


def use_clock(clock, source):
    """As clock.use(), which a build drops."""
    clock._source, clock.now = source, source() & 0x1FFFFFFF
