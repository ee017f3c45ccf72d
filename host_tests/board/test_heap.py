"""The heap that a user finds after the default boot, a lease and one page. `pytest -s` prints the figures."""

import contextlib

import pytest

from support.mdns import ask_the_link
from support.network import HOST_ADDRESS
from tcpboard import paths

pytestmark = pytest.mark.timeout(900)

# Bytes free, and in one block. A resident stack does not tidy the heap. `small` must fit a frame buffer of 150 KiB.
LEAST = {"fast": (130_000, 115_000), "resident": (105_000, 32_768), "small": (160_000, 153_600)}
TOLERANCE = 0.02  # of the README's free heap; its largest block, which moves from run to run, gets twice that
SERVER = """
import socket
listener = socket.socket()
listener.bind(("0.0.0.0", 80))
listener.listen(4)
print("listening")
with listener.accept()[0] as client:
    client.write("mine")
"""


def claimed(row, kind):
    line = next(line for line in (paths.ROOT / "README.md").read_text().splitlines() if line.startswith(f"| {row}"))
    return int(line.split("|")[2 + list(LEAST).index(kind)].replace(",", ""))


@pytest.mark.emulated
@pytest.mark.parametrize("kind", LEAST)
def test_the_default_boot_leaves_the_heap_to_the_program(boot, network, kind):
    board = boot(profile="small" if kind == "small" else "fast", resident=kind == "resident")
    board.sleep(1000)  # buffers go back after half a second of quiet
    found = {"after one page": board.heap()}
    ask_the_link(network, HOST_ADDRESS, "micropython.local")
    for _ in range(3):
        board.status_page()
    board.sleep(1500)
    found["after its name was asked for, and three pages"] = board.heap()
    print(kind, found)
    free, block = found["after one page"]
    assert free == pytest.approx(claimed("Heap free after the default boot", kind), rel=TOLERANCE)
    assert block >= claimed("The largest block then", kind) * (1 - 2 * TOLERANCE)
    least_free, least_block = LEAST[kind]
    assert all(free >= least_free and block >= least_block for free, block in found.values()), found


def test_the_status_page_gives_way_to_a_server_at_the_repl(boot):
    board = boot()
    browser = board.connect(80)  # as browsers do, it has a connection that it never uses
    # After a page, the callback that accepts it waits some seconds for its share of the core.
    board.exec("import time\nwhile not status_page.clients: time.sleep_ms(50)")
    program = board.start(SERVER)
    assert program.read_line() == "listening"
    assert browser.recv(1) == b""
    assert board.connect(80).recv(4) == b"mine"
    program.finish()
    assert board.eval("'tcp_status.page' in __import__('sys').modules") is board.resident


def test_a_full_heap_costs_the_status_page_only_that_request(boot):
    board = boot()
    program = board.start("""
        import time
        held = _ = None
        try:
            while True:
                held = held, bytearray(400)
        except MemoryError:
            for _ in range(5):
                held = held[0]
        try:
            print("full")
            time.sleep(600)
        finally:
            held = None  # there may be no room to compile another command
    """)
    assert program.read_line() == "full"
    with board.connect(80) as browser, contextlib.suppress(ConnectionError):
        browser.sendall(b"GET / HTTP/1.0\r\n\r\n")
        reply = browser.makefile("rb").read()
        assert not reply or reply.endswith(b"</table>")  # or it was reset
    program.interrupt()
    assert "Free heap" in board.status_page()
