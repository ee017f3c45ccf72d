"""With no heap, a read loses nothing, and a duty with a deadline still ends safely. A locked heap is a full one."""

import errno

import pytest
from scapy.layers.inet import IP, UDP

from support.dhcp_server import LEASED, Server
from support.scripted import BOARD, PEER
from support.tcp_peer import accepted, connecting, error_of

DATA = bytes(range(11, 251)) * 25
STARVING = """
import gc, micropython
poll = engine.poll
sent = [0] * 1000

def starved(seconds):
    '''Pass time with the heap locked. Return the seconds from the start at which each frame was sent.'''
    def note(_length, _defer):
        nonlocal frames
        sent[frames % len(sent)] = (World.now - began) // 1000
        frames += 1
    frames, began = 0, World.now
    link.transmit = note
    micropython.heap_lock()
    for _ in range(4 * seconds):
        World.now += 250
        poll()
    micropython.heap_unlock()
    del link.transmit
    return sent[:frames]

def with_only(spare, read):
    '''Call read() with so many small blocks free. Return None if it raises MemoryError.'''
    ballast = None
    for size in 4000, 200, 0:
        try:
            while True:
                ballast = ballast, bytearray(size)
        except MemoryError:
            pass
    for _ in range(spare):
        room.pop()
    try:
        return read()
    except MemoryError:
        return None
    finally:
        ballast = None
"""


@pytest.fixture(params=[False, True], ids=["paged", "resident"])
def make(make_stack, request):
    return lambda **options: make_stack(setup=STARVING, heap="1M", config={"resident": request.param}, **options)


READS = {
    "read(n)": "s.read(4000)",
    "readline()": "s.readline(4000)",
    "readinto()": "s.readinto(buffer)",
    "recv()": "s.recv(4000)",
    "recvfrom()": "s.recvfrom(4000)[0]",
}


@pytest.mark.parametrize("read", READS.values(), ids=READS)
def test_a_read_in_a_heap_of_any_size_leaves_no_hole(make, read):
    stack = make()
    peer = accepted(stack)
    stack.exec(f"s.settimeout(0.1); buffer = bytearray(4000); s.read(0); read = lambda: {read}")
    failures = 0
    for spare in (*range(12), *range(12, 150, 9)):
        for at in range(0, len(DATA), 1000):
            peer.send("A", DATA[at : at + 1000])
        room = "room = [bytearray(40) for _ in range(150)]"
        stack.exec(f"link.transmit = lambda *_: None; {room}; got = with_only({spare}, read)")
        stack.exec("del link.transmit; got = buffer[:got] if isinstance(got, int) else got")
        got = stack.eval("got")
        failures += got is None
        assert (got or b"") + stack.eval(f"s.read({len(DATA) - len(got or b'')})") == DATA, spare
    assert failures or "readinto" in read  # which needs no heap


@pytest.mark.parametrize("heap", ["free", "full"])
def test_ctrl_c_in_a_blocked_readinto_leaves_no_hole(make, heap):
    stack = make()
    peer = accepted(stack)
    peer.send("PA", DATA[:1000])
    stack.exec(f"""
def strike(_milliseconds, _seen):
    if {heap == "full"}:
        micropython.heap_lock()
    raise ctrl_c
ctrl_c, engine.pause, link.transmit = KeyboardInterrupt(), strike, lambda *_: None
try:
    s.setblocking(True)
    s.readinto(bytearray(4000))
except KeyboardInterrupt:
    if {heap == "full"}:
        micropython.heap_unlock()
""")
    peer.send("FPA", b"end")
    if heap == "full":
        assert error_of(stack, "s.read()") == errno.ENOBUFS
    else:
        assert stack.eval("s.read()") == DATA[:1000] + b"end"


@pytest.mark.parametrize("call", ["recv(2000)", "recvfrom(2000)", "read()"])
def test_a_datagram_that_there_is_no_heap_to_return_stays(make, call):
    stack = make()
    stack.exec(f"u = socket.socket(2, 2); u.bind(('', 7)); u.setblocking(False); read = lambda: u.{call}")
    stack.inject(IP(src=PEER, dst=BOARD) / UDP(sport=9, dport=7) / DATA[:1400])
    assert stack.eval("globals().update(room=[bytearray(40) for _ in range(8)]) or with_only(8, read)") is None
    assert stack.eval("u.recv(2000)") == DATA[:1400]


def test_retransmissions_back_off_and_end(make):
    stack = make()
    accepted(stack)
    stack.exec("s.write(b'never acknowledged')")
    sent = stack.eval("starved(900)")
    assert 5 < len(sent) < 40 and sent[-1] <= 301  # with ARP's requests
    assert error_of(stack, "s.recv(1)") == errno.ETIMEDOUT


def test_a_connection_attempt_ends(make):
    stack = make()
    connecting(stack)
    stack.exec("starved(200)")
    assert error_of(stack, "s.recv(1)") == errno.ETIMEDOUT


def test_a_timer_that_finds_no_heap_to_be_listed_in_still_runs(make):
    stack = make()
    for number in range(9):
        accepted(stack, port=41000 + number, name=f"s{number}")
    stack.exec("each = [globals()['s%d' % number] for number in range(9)]")
    stack.advance(seconds=1)
    stack.exec(
        """
link.transmit, sock = lambda _length, _defer: None, None
micropython.heap_lock()
for sock in each:
    sock.close()
micropython.heap_unlock()
starved(310)
""",
        poll=False,
    )
    assert stack.eval("[sock.status()['error'] for sock in each]") == [errno.ETIMEDOUT] * 9


def test_keep_alives_end(make):
    stack = make()
    accepted(
        stack, "for level, option, value in (1, 8, 1), (6, 4, 5), (6, 5, 2): server.setsockopt(level, option, value)"
    )
    assert stack.eval("starved(40)")
    assert stack.eval("s.status()['error']", poll=False) == errno.ETIMEDOUT


def test_a_lease_ends_and_takes_its_connections_with_it(make):
    stack = make(address=None)
    server = Server(stack, lease_time=60)
    stack.advance(seconds=10)
    stack.exec("s = socket.socket(); s.setblocking(False)")
    assert error_of(stack, f"s.connect(({PEER!r}, 80))") == errno.EINPROGRESS
    assert stack.eval("nic.ifconfig()[0]") == LEASED
    server.silent = True
    stack.exec("starved(55)", poll=False)
    assert stack.eval("nic.ifconfig()[0], s.status()['error']", poll=False) == ("0.0.0.0", errno.ECONNABORTED)


def test_a_change_of_address_is_followed_up_once_there_is_heap(make):
    stack = make()
    stack.exec(f"server = socket.socket(); server.bind(({BOARD!r}, 80)); server.listen(1)")
    stack.exec("""
new, host, lock = bytes((192, 0, 2, 9)), tcp.ip.host, engine.lock
configure, mask = host.configure, host.mask
link.transmit = lambda *_: None
with lock:
    micropython.heap_lock()
    configure(new, mask, new)
    micropython.heap_unlock()
""")
    stack.advance(250)
    assert stack.eval("server.getsockname()") == ("192.0.2.9", 80)
