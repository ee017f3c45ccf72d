"""UDP sockets, frame by frame."""

import errno
import select

import pytest
from scapy.layers.inet import ICMP, IP, UDP, UDPerror

from support.scripted import BOARD, PEER

NEW = "socket.socket(socket.AF_INET, socket.SOCK_DGRAM)"


def datagram(data, port=7, to=BOARD, source=PEER, source_port=4000, **fields):
    return IP(src=source, dst=to) / UDP(sport=source_port, dport=port, **fields) / data


def payload(frame):
    return frame.original[42 : 34 + frame[UDP].len]


def errno_of(stack, code):
    with pytest.raises(OSError) as raised:
        stack.exec(code)
    return raised.value.errno


def drain(stack, name="s"):
    stack.exec(f"got = []\nwhile (data := {name}.read()) is not None: got.append(data)")
    return stack.eval("got")


@pytest.fixture(params=["native", "interpreted"])
def bound(make_stack, request):
    stack = make_stack(interpreted=request.param == "interpreted")
    stack.exec(f"s = {NEW}; s.bind(('', 7)); s.setblocking(False)")
    return stack


@pytest.fixture
def udp(stack):
    stack.exec(f"s = {NEW}; s.bind(('0.0.0.0', 7)); s.setblocking(False)")
    return stack


def test_datagrams_keep_their_order_boundaries_and_senders(bound):
    bound.inject(datagram(b"one"), datagram(b"", source_port=1), datagram(b"three", source="192.0.2.9"))
    assert bound.eval("s.recvfrom(9, socket.MSG_PEEK)") == (b"one", (PEER, 4000))
    assert bound.eval("s.recvfrom(2)") == (b"on", (PEER, 4000))
    assert bound.eval("s.recvfrom(9)") == (b"", (PEER, 1))
    assert bound.eval("s.recvfrom(9)") == (b"three", ("192.0.2.9", 4000))
    assert errno_of(bound, "s.recv(9)") == errno.EAGAIN


def test_every_kind_of_buffer_is_sent_whole(bound):
    bound.exec("from array import array")
    cases = {
        "b''": b"",
        "'é'": "é".encode(),
        "memoryview(b'abcd')[1:]": b"bcd",
        "array('H', [1, 2])": b"\1\0\2\0",
        "bytearray(1472)": bytes(1472),
    }
    for source, expected in cases.items():
        assert bound.eval(f"s.sendto({source}, ('{PEER}', 9))") == len(expected)
        (frame,) = bound.sent()
        assert (frame[UDP].sport, frame[UDP].dport, payload(frame)) == (7, 9, expected)


def test_reading_into_a_buffer_stays_inside_it(bound):
    bound.inject(*[datagram(b"abcdefgh")] * 3)
    bound.exec("b = bytearray(6)")
    assert bound.eval("s.readinto(memoryview(b)[1:4]), b") == (3, b"\0abc\0\0")
    assert bound.eval("s.recv_into(b, 5), b") == (5, b"abcde\0")
    with pytest.raises(TypeError):
        bound.exec("s.readinto(b'fixed')")
    assert bound.eval("s.read(), s.read(), s.readinto(b)") == (b"abcdefgh", None, None)


def test_bad_datagrams_are_counted_and_unanswered(bound):
    bound.inject(datagram(b"x", chksum=1), datagram(b"x", len=7), datagram(b"x", len=10), datagram(b"x", port=0))
    bound.inject(IP(src=PEER, dst=BOARD, proto=17) / b"short")
    assert (bound.count("udp_bad_checksum"), bound.count("udp_malformed"), bound.sent()) == (1, 4, [])
    bound.inject(datagram(b"unchecked", chksum=0), datagram(b"cut here", chksum=0, len=11))
    assert drain(bound) == [b"unchecked", b"cut"]


def test_a_checksum_of_zero_is_sent_as_all_ones(udp):
    udp.exec(f"s.sendto(bytes(2), ('{PEER}', 9))")
    filler = udp.sent()[0][UDP].chksum.to_bytes(2, "big")
    udp.exec(f"s.sendto({filler!r}, ('{PEER}', 9))")
    assert udp.sent()[0][UDP].chksum == 0xFFFF


def test_timeouts_and_dontwait(udp):
    udp.exec("s.settimeout(2)")
    began = udp.now
    assert errno_of(udp, "s.recv(9, socket.MSG_DONTWAIT)") == errno.EAGAIN
    assert udp.now == began
    assert errno_of(udp, "s.recvfrom(9)") == errno.ETIMEDOUT
    assert 2000 <= udp.now - began <= 2010
    udp.inject(datagram(b"late"), after=60_000)
    assert udp.eval("s.settimeout(None) or s.recv(9)") == b"late"


def test_poll(udp):
    udp.exec("p = select.poll(); p.register(s)")
    events = "[event for _, event in p.poll(0)]"
    assert udp.eval(events) == [select.POLLOUT]
    udp.inject(datagram(b""))
    assert udp.eval(events) == [select.POLLIN | select.POLLOUT]
    udp.exec("s.close(); s.close()")
    assert udp.eval(events) == [select.POLLNVAL]
    assert errno_of(udp, "s.recv(1)") == errno_of(udp, f"s.sendto(b'', ('{PEER}', 9))") == errno.EBADF


def test_a_connected_socket_hears_only_its_peer(udp):
    assert errno_of(udp, "s.send(b'x')") == errno_of(udp, "s.getpeername()") == errno.ENOTCONN
    udp.exec(f"s.connect(('{PEER}', 4000)); s.send(b'a'); s.write('bcd', 1, 1); s.sendall(b'e')")
    assert [payload(frame) for frame in udp.sent()] == [b"a", b"c", b"e"]
    assert udp.eval("s.getsockname(), s.getpeername()") == ((BOARD, 7), (PEER, 4000))
    udp.inject(datagram(b"port", source_port=1), datagram(b"host", source="192.0.2.9"), datagram(b"peer"))
    assert drain(udp) == [b"peer"]


def test_a_closed_port_is_reported_unless_the_datagram_was_broadcast(udp):
    udp.inject(datagram(b"x", port=8, to="192.0.2.255"), datagram(b"x", port=8, to="224.0.0.1"), datagram(b"x", port=8))
    (frame,) = udp.sent()
    assert (frame[ICMP].type, frame[ICMP].code, frame[UDPerror].dport) == (3, 3, 8)


@pytest.mark.parametrize(("connect", "error"), [(True, errno.ECONNREFUSED), (False, errno.EAGAIN)])
def test_port_unreachable_reaches_a_connected_socket_once(udp, connect, error):
    udp.exec(f"{connect} and s.connect(('{PEER}', 9)); s.sendto(b'x', ('{PEER}', 9))")
    udp.inject(IP(src=PEER, dst=BOARD) / ICMP(type=3, code=3) / bytes(udp.sent()[0][IP])[:28])
    assert [errno_of(udp, "s.recv(1)") for _ in range(2)] == [error, errno.EAGAIN]


@pytest.mark.parametrize("address", ["255.255.255.255", "192.0.2.255"])
def test_broadcast(udp, address):
    udp.exec(f"s.sendto(b'out', ('{address}', 9))")
    (frame,) = udp.sent()
    assert (frame.dst, frame[IP].src, frame[IP].dst) == ("ff:ff:ff:ff:ff:ff", BOARD, address)
    udp.inject(datagram(b"in", to=address))
    assert drain(udp) == [b"in"]


def test_loopback(udp):
    udp.exec(f"t = {NEW}; t.sendto(b'a', ('localhost', 7)); t.sendto(b'b' * 3000, ('{BOARD}', 7))")
    assert (drain(udp), udp.sent()) == ([b"a", b"b" * 3000], [])


def test_sharing_a_port(udp):
    assert errno_of(udp, f"{NEW}.bind(('{BOARD}', 7))") == errno.EADDRINUSE
    for name in "ab":
        udp.exec(f"{name} = {NEW}; {name}.setblocking(False); {name}.setsockopt(1, socket.SO_REUSEADDR, 1)")
        udp.exec(f"{name}.bind(('', 8))")
    udp.inject(datagram(b"all", port=8, to="192.0.2.255"), datagram(b"one", port=8))
    assert (drain(udp, "a"), drain(udp, "b")) == ([b"all"], [b"all", b"one"])


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("s.bind(('', 8))", errno.EINVAL),
        (f"{NEW}.bind(('192.0.2.3', 8))", errno.EADDRNOTAVAIL),
        (f"s.sendto(bytes(8193), ('{PEER}', 9))", errno.EMSGSIZE),
        (f"s.sendto(b'', ('{PEER}', 0))", errno.EINVAL),
        ("s.sendto(b'', ('0.0.0.0', 9))", errno.EINVAL),
        ("s.listen(1)", errno.EOPNOTSUPP),
        ("s.accept()", errno.EOPNOTSUPP),
        ("s.shutdown(1)", errno.EOPNOTSUPP),
        ("s.abort()", errno.EOPNOTSUPP),
    ],
)
def test_errors(udp, code, error):
    assert errno_of(udp, code) == error


def test_options(udp):
    udp.exec(f"s.setsockopt(0, socket.IP_TTL, 9); s.setsockopt(0, socket.IP_TOS, 0xB8); s.sendto(b'', ('{PEER}', 9))")
    (frame,) = udp.sent()
    assert (frame.ttl, frame.tos, udp.eval("s.getsockopt(0, socket.IP_TTL)")) == (9, 0xB8, 9)
    udp.exec("heard = []; s.setsockopt(socket.SOL_SOCKET, 20, lambda sock: heard.append(sock.recv(9)))")
    udp.inject(datagram(b"called"))
    assert udp.eval("engine.after_background() or heard") == [b"called"]


def test_a_full_queue_keeps_the_oldest(udp):
    udp.inject(*(datagram(bytes([number]) * 992) for number in range(12)))
    assert [data[0] for data in drain(udp)] == list(range(8))
    assert udp.count("udp_queue_full") == 4


def test_unread_sockets_are_bounded_together_and_starve_no_other(udp):
    udp.exec(f"idle = [{NEW} for _ in range(5)]\nfor n, each in enumerate(idle): each.bind(('', 100 + n))")
    udp.inject(*[datagram(bytes(992), port=100 + number) for number in range(5)] * 8)
    udp.inject(datagram(b"a" * 992), datagram(b"b" * 992))
    assert drain(udp) == [b"a" * 992, b"b" * 992]
    udp.exec("for each in idle: each.setblocking(False)")
    assert sum(len(drain(udp, f"idle[{number}]")) for number in range(5)) == 14


def test_the_limit_on_sockets(udp):
    udp.exec(f"held = [{NEW} for _ in range(32)]")
    assert errno_of(udp, "for each in held: each.bind(('', 0))") == errno.ENOBUFS
    udp.exec("held[0].close(); held[31].bind(('', 0))")
    assert len(set(udp.eval("[each.getsockname() for each in held[1:]]"))) == 31


@pytest.mark.parametrize("between", ["pass", "gc.collect()", "gc.collect(); kept.append([n])"])
def test_dropped_sockets_give_back_their_slots_and_a_live_one_is_kept(udp, between):
    udp.exec(f"import gc\nkept = []\nfor n in range(200):\n {between}\n {NEW}.sendto(b'', ('192.0.2.255', 9))")
    assert len(udp.sent_raw()) == 200
    udp.inject(datagram(b"alive"))
    assert drain(udp) == [b"alive"]


def test_a_dropped_socket_gives_back_its_port(udp):
    udp.exec("s = None")
    udp.exec(f"s = {NEW}; s.bind(('', 7))")
    assert udp.count("udp_dropped_sockets") == 1


def test_recvfrom_into_gives_the_size_and_the_sender(bound):
    bound.inject(*[datagram(b"abcdef", source=source) for source in (PEER, "192.0.2.9", PEER)], datagram(b""))
    bound.exec("buffer = bytearray(b'.....')")
    assert bound.eval("s.recvfrom_into(buffer, 2, socket.MSG_PEEK), buffer") == ((2, (PEER, 4000)), b"ab...")
    assert bound.eval("s.recvfrom_into(memoryview(buffer)[1:4]), buffer") == ((3, (PEER, 4000)), b"aabc.")
    assert bound.eval("s.recvfrom_into(buffer), buffer") == ((5, ("192.0.2.9", 4000)), b"abcde")
    with pytest.raises(TypeError):
        bound.exec("s.recvfrom_into(b'fixed')")
    with pytest.raises(ValueError):
        bound.exec("s.recvfrom_into(buffer, -1)")
    assert [bound.eval("s.recvfrom_into(buffer)[0]") for _ in range(2)] == [5, 0]
    assert errno_of(bound, "s.recvfrom_into(buffer)") == errno.EAGAIN


@pytest.mark.only_in("fast")
def test_a_steady_stream_of_datagrams_needs_no_heap(udp):
    udp.exec(f"""
import micropython
s.connect(('{PEER}', 4000))
buffer, message, results = bytearray(600), bytes(530), [0, 0]
def echo():
    results[0] = s.recv_into(buffer)
    results[1] = s.send(message)
""")
    for _ in range(2):
        udp.inject(datagram(bytes(530)))
        udp.exec("echo()")
    udp.inject(datagram(b"x" * 500))
    udp.exec("link.transmit = max")
    udp.exec("micropython.heap_lock()\ntry: echo()\nfinally: micropython.heap_unlock()")
    assert udp.eval("results, buffer[:501]") == ([500, 530], b"x" * 500 + b"\0")


def test_a_buffer_that_is_used_again_shows_nothing_of_an_earlier_datagram(bound):
    for sizes in [900, 10, 400], [3, 1472, 0], [1472] * 3:
        sent = [bytes([size % 251]) * size for size in sizes]
        bound.inject(*map(datagram, sent))
        assert drain(bound) == sent


@pytest.mark.parametrize("asked, granted", [(40_000, 40_000), (10**6, 49_152)])
def test_a_queue_can_be_made_to_hold_a_burst(udp, asked, granted):
    udp.exec(f"other = {NEW}; other.bind(('', 8)); s.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, {asked})")
    assert udp.eval("s.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)") == granted
    udp.inject(*(datagram(bytes([number]) * 968) for number in range(60)))
    assert [data[0] for data in drain(udp)] == list(range(granted // 1000))


@pytest.mark.parametrize(
    "change, field, value",
    [
        (f"nic.ifconfig(('192.0.2.7', '255.255.255.0', '{PEER}', '{PEER}'))", "src", "192.0.2.7"),
        ("s.setsockopt(0, socket.IP_TTL, 9)", "ttl", 9),
        ("s.connect(('192.0.2.9', 9))", "dst", "192.0.2.9"),
        ("s.bind(('', 77))", "sport", 77),
    ],
)
def test_a_change_reaches_the_very_next_datagram(stack, change, field, value):
    """The path of the last one is used again, until something changes."""
    stack.exec(f"s = {NEW}; s.connect(('{PEER}', 9)); s.send(b'one'); s.send(b'two')")
    stack.exec(change)
    stack.exec("s.send(b'three')")
    last = [frame for frame in stack.sent() if UDP in frame][-1]
    assert (payload(last), getattr(last[IP], field)) == (b"three", value)


def test_an_address_that_is_changed_in_place_is_read_again(udp):
    udp.exec(f"to = ['{PEER}', 9]; s.sendto(b'one', to); to[1] = 10; s.sendto(b'two', to)")
    assert [frame.dport for frame in udp.sent() if UDP in frame] == [9, 10]
