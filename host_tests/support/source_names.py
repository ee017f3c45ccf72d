"""Stand-ins for the modules that a build has joined. support/library.py puts this into the package, after TABLE.

TABLE has, by module and name, each file that holds that global and what it is called there: its own file first.
"""

import sys


def _stand_in(package, names):
    files = {unit: (package + "." + unit).rstrip(".") for places in names.values() for unit, _ in places}

    def loaded(unit):
        return sys.modules.get(files[unit]) or __import__(files[unit], None, None, ("_",))

    class Module:
        def __getattr__(self, name):
            if name not in names:
                raise AttributeError(name)
            unit, short = names[name][0]
            return getattr(loaded(unit), short)

        def __setattr__(self, name, value):
            loaded(names[name][0][0])
            for unit, short in names[name]:
                if files[unit] in sys.modules:
                    setattr(loaded(unit), short, value)

    return Module()


def install(package):
    for module, names in TABLE.items():  # noqa: F821
        parent, _, leaf = (package + "." + module).rpartition(".")
        stand_in = sys.modules[package + "." + module] = _stand_in(package, names)
        setattr(__import__(parent, None, None, ("_",)), leaf, stand_in)
