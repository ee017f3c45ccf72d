"""Stand-ins for the modules that a build has joined. support/library.py puts this into the package, after TABLE.

TABLE has, by module, a line for each global: its name, then `file:name` for each file that holds it, its own first.
That is text, since lists and dicts of this size would fill the heap of the tests that keep theirs small.
"""

import sys


def _stand_in(package, lines):
    def places(name):
        if (at := lines.find("\n%s " % name)) < 0:
            raise AttributeError(name)
        words = lines[at + 1 : lines.find("\n", at + 1)].split()[1:]
        return [(package + "." + word).split(":") for word in words]

    def loaded(file):
        return sys.modules.get(file.rstrip(".")) or __import__(file.rstrip("."), None, None, ("_",))

    class Module:
        def __getattr__(self, name):
            file, short = places(name)[0]
            return getattr(loaded(file), short)

        def __setattr__(self, name, value):
            loaded(places(name)[0][0])
            for file, short in places(name):
                if file.rstrip(".") in sys.modules:
                    setattr(loaded(file), short, value)

    return Module()


def install(package):
    for module, lines in TABLE.items():  # noqa: F821
        parent, _, leaf = (package + "." + module).rpartition(".")
        stand_in = sys.modules[package + "." + module] = _stand_in(package, lines)
        setattr(__import__(parent, None, None, ("_",)), leaf, stand_in)
