"""Builds of MicroPython that lack the native emitter or threads, or that lay their objects out in another way."""

import errno
import shutil
import subprocess

import pytest

from support import interop
from support.interop import ECHO, payload
from support.network import STATIC
from tcpboard import paths, unix_port


def printed(source, variables=None):
    process = unix_port.start(["-c", source], variables=variables, stdout=subprocess.PIPE, text=True)
    return process.communicate()[0].splitlines()


def test_the_whole_stack_falls_back_when_viper_does_not_compile(network, tmp_path):
    """In a copy of the library, each viper function fails to compile as it does on such a build."""
    for path in shutil.copytree(paths.LIBRARY, tmp_path / "tcp").rglob("*.py"):
        path.write_text(path.read_text().replace("micropython.viper", "micropython.unknown_emitter"))
    source = """
print(sys.modules["tcp.wire.checksum"].__name__)
peer, _ = listen().accept()
"""
    board = interop.start(network, source + ECHO, prelude=f"import sys; sys.path[0] = {str(tmp_path)!r}; {STATIC}")
    board.expect("tcp.without_viper")
    assert interop.exchange(interop.connect(network, board), payload(30_001)) == payload(30_001)
    board.finish()


@pytest.mark.parametrize(
    "access",
    [
        "copy(buffer, bytes(9), 0, 0, 7)",
        "copy(bytearray(9), buffer, 0, -1, 2)",
        "checksum(buffer, 0, 6, 1)",
        "line_length(buffer, 7)",
        "assign(buffer, buffer, 3, 0, 1)",
        "distance(buffer, buffer, 0, 3)",
        "copy_word(buffer, buffer, 4, 0)",
        "same_word(buffer, buffer, 0, 1)",  # not aligned
    ],
)
def test_the_plain_routines_stop_a_bad_access(access):
    source = f"from tcp.without_viper import *\nbuffer = bytearray(6)\ntry: {access}\nexcept IndexError: print(buffer)"
    assert printed(source) == [repr(bytearray(6))]


def test_object_layouts_are_known_on_this_port():
    source = """
from array import array
from tcp.allocator import dropped
from tcp.wire import objects
class Kind:
    pass
one = Kind()
one.number = 7
print([objects.holds_bytes(memoryview(each)) for each in (b"a", bytearray(1), array("B"), array("I"))])
print(dropped.attributes_at(id(one), [id(Kind)]), dropped.attributes_at(id(one), [id(int)]))
"""
    assert printed(source) == ["[True, True, True, False]", "[7] []"]


def test_an_unknown_object_layout_is_noticed_and_buffers_are_still_measured(tmp_path):
    """In a copy of the library, each field is looked for in the wrong place."""
    copy = shutil.copytree(paths.LIBRARY, tmp_path / "tcp")
    for name, right, wrong in (
        ("wire/objects.py", "(view), 0, _WORD", "(view), 0, 0"),
        ("allocator/dropped.py", "kind, used,", "used, kind,"),
    ):
        (copy / name).write_text((copy / name).read_text().replace(right, wrong))
    source = """
from array import array
from tcp.allocator import dropped
from tcp.sockets.buffers import size_in_bytes
from tcp.wire import objects
print(objects.holds_bytes(memoryview(b"a")), dropped.find([objects], [0], []))
print([size_in_bytes(memoryview(each), False) for each in (b"abc", array("H", [1, 2, 3]), b"")])
"""
    assert printed(source, {"MICROPYPATH": str(tmp_path)}) == ["False []", "[3, 6, 0]"]


def test_the_lock_works_on_firmware_without_threads():
    source = """
import sys
sys.modules["_thread"] = sys  # which has none of the names
from tcp.core import engine
assert "tcp.core.threadless" in sys.modules
with engine.lock:
    try:
        engine.poll()
    except OSError as error:
        print(error.errno, engine.busy())
print(engine.poll(), engine.busy())
"""
    assert printed(source) == [f"{errno.EBUSY} True", "0 False"]
