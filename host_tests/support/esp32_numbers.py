"""A plugin: `pytest -p support.esp32_numbers` runs the scripted tests that name an errno with an ESP32's numbers.

The stack gets an errno.py in place of the built-in module, and the tests get the same numbers in CPython's. That
needs the library as .mpy files, since the Unix port's compiler folds `errno.X` into its own number.
"""

import errno
import inspect
import re

import pytest

from support import scripted

# Where newlib's sys/errno.h differs from Linux's
IN_THE_MODULE = {
    "EADDRINUSE": 112,
    "EALREADY": 120,
    "ECONNABORTED": 113,
    "EHOSTUNREACH": 118,
    "EINPROGRESS": 119,
    "ENOTCONN": 128,
    "ETIMEDOUT": 116,
}
MISSING_FROM_IT = {
    "EADDRNOTAVAIL": 125,
    "EAFNOSUPPORT": 106,
    "EDESTADDRREQ": 121,
    "EISCONN": 127,
    "EMSGSIZE": 122,
    "ENETDOWN": 115,
    "ENETUNREACH": 114,
    "ENOPROTOOPT": 109,
    "EPROTONOSUPPORT": 123,
}


def pytest_configure():
    vars(errno).update(IN_THE_MODULE | MISSING_FROM_IT)


def pytest_collection_modifyitems(items):
    items[:] = [
        each
        for each in items
        if "make_stack" in each.fixturenames and re.search(r"errno|error_of", inspect.getsource(each.function))
    ]


@pytest.fixture(autouse=True)
def numbers_on_the_port(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("esp32")
    lines = ["from uerrno import *", *(f"{name} = {number}" for name, number in IN_THE_MODULE.items())]
    (folder / "errno.py").write_text("\n".join(lines))
    start, call = scripted.Stack.__init__, scripted.Stack._call

    def start_with_them(self, *arguments, search_path=(), **options):
        start(self, *arguments, search_path=(folder, *search_path), **options)

    def call_unfolded(self, action, poll, *arguments):
        if action in ("eval", "exec"):
            arguments = [re.sub(r"\berrno\.(E[A-Z]+)", r"getattr(errno, '\1')", arguments[0])]
        return call(self, action, poll, *arguments)

    monkeypatch.setattr(scripted.Stack, "__init__", start_with_them)
    monkeypatch.setattr(scripted.Stack, "_call", call_unfolded)
