"""Builds of MicroPython that lack something: the native emitter, or threads."""

import errno
import shutil
import subprocess

import pytest

from support import interop
from support.interop import ECHO, payload
from support.network import STATIC
from tcpboard import paths, unix_port


def test_the_whole_stack_falls_back_when_viper_does_not_compile(network, tmp_path):
    """In a copy of the library, the probe fails as it does on such a build."""
    probe = shutil.copytree(paths.LIBRARY, tmp_path / "tcp") / "core/probe.py"
    probe.write_text(probe.read_text().replace("micropython.viper", "micropython.unknown_emitter"))
    source = """
from tcp.wire import checksum
print(checksum.ptr16(bytearray(2)).__class__.__name__, tcp.__path__)
peer, _ = listen().accept()
"""
    board = interop.start(network, source + ECHO, prelude=f"import sys; sys.path[0] = {str(tmp_path)!r}; {STATIC}")
    board.expect("Pointer /tcp-interpreted")
    assert interop.exchange(interop.connect(network, board), payload(30_001)) == payload(30_001)
    board.finish()


@pytest.mark.parametrize(
    "access", ["ptr8(buffer)[6]", "ptr8(buffer)[-1]", "ptr32(buffer)[1] = 0", "ptr16(uint(ptr8(buffer)) + 1)[0]"]
)
def test_checked_pointers_stop_a_bad_access(make_stack, access):
    stack = make_stack(setup="from tcp.core.checked import *; buffer = bytearray(6)", active=False)
    with pytest.raises(AssertionError, match="caught"):
        stack.exec(f"try:\n {access}\nexcept PointerFault:\n assert False, 'caught'")


def test_checked_pointers_truncate_as_a_store_does(make_stack):
    stack = make_stack(setup="from tcp.core.checked import *; buffer = bytearray(8)", active=False)
    stack.exec("ptr8(buffer)[0] = 0x1FE; ptr16(buffer)[1] = -2; ptr32(buffer)[1] = 0x7_8000_0001")
    assert stack.eval("buffer, ptr32(buffer)[1]") == (bytes.fromhex("fe00feff01000080"), 0x8000_0001)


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
    output, _ = unix_port.start(["-c", source], stdout=subprocess.PIPE, text=True).communicate()
    assert output.splitlines() == [f"{errno.EBUSY} True", "0 False"]
