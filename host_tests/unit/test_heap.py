"""core/heap.py, in a Unix port with a heap of a board's size."""

import subprocess

from tcpboard import unix_port


def printed(source):
    arguments = ["-X", "heapsize=400k", "-c", "import gc, sys\nfrom tcp.core import heap\n" + source]
    return unix_port.start(arguments, stdout=subprocess.PIPE, text=True).communicate()[0].split()


def test_an_unloaded_module_leaves_the_heap_and_loads_again():
    source = """
import tcp.debug
def used():
    gc.collect()
    return gc.mem_alloc()
for _ in range(2):
    heap.load("debug.reasons")
    loaded = used()
    heap.unload("debug.reasons")
    heap.unload("debug.reasons")
    print(loaded - used() > 3000, "tcp.debug.reasons" in sys.modules, "reasons" in tcp.debug.__dict__)
"""
    assert printed(source) == ["True", "False", "False"] * 2


def test_what_is_made_while_packed_lies_below_the_garbage():
    source = """
garbage = bytearray(100_000)
above = id(bytearray(5000)), [bytes(40) for _ in range(500)][-1]
garbage, above = None, id(above[1])
with heap.packed():
    print(id(bytes(40)) < above - 50_000)
"""
    assert printed(source) == ["True"]


def test_the_threshold_comes_back_whichever_context_ends_first():
    source = """
gc.threshold(64_000)
first, second = heap.packed(), heap.packed()
first.__enter__(), second.__enter__()
print(gc.threshold() < 64_000)
first.__exit__(None, None, None), second.__exit__(None, None, None)
print(gc.threshold())
"""
    assert printed(source) == ["True", "64000"]
