"""Loading code and filling gaps, in a Unix port with a heap of a board's size."""

import re
import shutil
import subprocess

import mpy_cross
import pytest

from tcpboard import paths, unix_port


def printed(source, variables=None):
    arguments = ["-X", "heapsize=400k", "-c", "import gc, sys\nfrom tcp.core import features\n" + source]
    return unix_port.start(arguments, variables=variables, stdout=subprocess.PIPE, text=True).communicate()[0].split()


@pytest.mark.parametrize("compiled", [True, False])
def test_only_a_compiled_module_is_unloaded_and_it_loads_again(tmp_path, compiled):
    source_file = shutil.copytree(paths.LIBRARY, tmp_path / "tcp") / "link/w5500_setup.py"
    if compiled:
        subprocess.run([mpy_cross.mpy_cross, source_file], check=True)
        source_file.unlink()
    source = """
import tcp.link
def used():
    gc.collect()
    return gc.mem_alloc()
grown = []
for _ in range(20):
    with features.using("chip"):
        with features.using("chip"):
            pass
        assert "tcp.link.w5500_setup" in sys.modules
    features.release("chip")
    grown.append(used())
print(max(grown) - min(grown) < 5000, "tcp.link.w5500_setup" in sys.modules, "w5500_setup" in tcp.link.__dict__)
"""
    assert printed(source, {"MICROPYPATH": str(tmp_path)}) == ["True", str(not compiled), str(not compiled)]


def test_what_is_made_while_importing_lies_below_the_garbage():
    source = """
garbage = bytearray(100_000)
above = id(bytearray(5000)), [bytes(40) for _ in range(500)][-1]
garbage, above = None, id(above[1])
with features.importing(tidy=True):
    print(id(bytes(40)) < above - 50_000)
"""
    assert printed(source) == ["True"]


def test_the_threshold_comes_back_whichever_context_ends_first():
    source = """
gc.threshold(64_000)
first, second = features.importing(tidy=True), features.importing(tidy=True)
first.__enter__(), second.__enter__()
print(gc.threshold() < 64_000)
first.__exit__(None, None, None), second.__exit__(None, None, None)
print(gc.threshold())
"""
    assert printed(source) == ["True", "64000"]


def test_the_import_lock_is_not_left_behind():
    """Nothing could be let go any more. Neither a full heap nor Ctrl-C is followed by the context's __exit__."""
    source = """
import micropython
context = features.importing(tidy=True)
micropython.heap_lock()
try:
    with context:
        pass
except MemoryError:
    pass
micropython.heap_unlock()
print(len(features._importer))
features._importer[0] = list(context.claim)
with features.importing():
    pass
print(len(features._importer))
"""
    assert printed("with features.importing(): pass" + source) == ["0", "0"]


def test_a_callback_that_comes_as_the_import_lock_is_given_back_does_no_harm():
    source = """
class Claims(dict):
    def get(self, key):
        found = super().get(key)
        while waiting:
            waiting.pop()()
        return found
def callback():
    with features.importing():
        pass
features._importer, waiting = Claims(), []
with features.importing():
    waiting.append(callback)
print(len(features._importer), len(waiting))
"""
    assert printed(source) == ["0", "0"]


def test_an_import_that_finds_the_heap_full_at_any_point_can_be_tried_again():
    source = """
import tcp.debug
def attempt(spare):
    held = None
    with features.importing(tidy=True):
        gc.threshold(-1)
        try:
            while True:
                held = held, spare
        except MemoryError:
            for _ in range(spare):
                held = held[0]
        import tcp.debug.reasons
failures = 0
for spare in range(40):
    try:
        attempt(spare)
    except MemoryError:
        failures += 1
    print(all(sys.modules.get(name) for name in sys.modules))
print(failures)
"""
    assert printed(source) == ["True"] * 40 + ["40"]


@pytest.mark.parametrize("blocks", [1, 3, 4, 5, 6, 8])
def test_filling_leaves_no_gap_behind(blocks):
    source = f"""
import struct
from tcp.allocator import gaps
fill, held = gaps.fill_if_reopened, [None] * 400
def riddle():
    gc.collect()
    for index in range(len(held)):
        held[index] = bytearray(4 * struct.calcsize("P") * {blocks})
    for index in range(len(held) - 40, len(held) - 2, 2):
        held[index] = None
    gc.collect()
def check():
    fill()
    return id((held,)) > id(held[-1])
riddle()
gaps.note_obstacle()
print(check())
"""
    assert printed(source) == ["True"]


def test_what_loads_late_imports_no_built_in_that_is_first_looked_for_as_a_file():
    """features.py says why. The others here come only with tcp.aio, or as the interface is made or started."""
    starting = {"asyncio", "esp32", "io", "machine", "select", "rp2", "tls", "tcp_board"}
    never_a_file = {"_thread", "gc", "micropython", "sys", "uctypes"}
    only_for_types = {"collections.abc", "types", "typing"}
    imported = set()
    for path in *paths.LIBRARY.rglob("*.py"), *(paths.FIRMWARE / "lib/tcp_status").glob("*.py"):
        imported |= set(re.findall(r"^ *(?:import|from) (?!tcp\b)(\w[\w.]*)(?: import |$|  #)", path.read_text(), re.M))
    assert {"errno", "array", "machine"} <= imported
    assert imported - starting - never_a_file - only_for_types <= set(printed("print(*sys.modules)"))


def test_a_failed_import_keeps_nothing_of_its_module(tmp_path):
    shutil.copytree(paths.LIBRARY, tmp_path / "tcp")
    (tmp_path / "tcp/greedy.py").write_text("kept = bytearray(100_000)\nbytearray(1_000_000)")
    source = """
def attempt():
    try:
        features.module("greedy")
    except MemoryError:
        print("failed")
def used():
    max(range(10), key=lambda each: [each] * 9)  # so that no stale word of the C stack points to the module
    gc.collect()
    return gc.mem_alloc()
before = used()
attempt()
print(used() - before < 50_000)
"""
    assert printed(source, {"MICROPYPATH": str(tmp_path)}) == ["failed", "True"]
