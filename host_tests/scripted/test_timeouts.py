"""A socket's timeout bounds each wait for progress, not the whole call. Also the defaults for new connections."""

import errno

import pytest
from scapy.layers.inet import TCP

from support.scripted import PEER
from support.tcp_peer import Peer, accepted, connected, connecting, error_of, listen, set_option

LINE = bytes(range(11, 251)) * 16 + b"\n"


def trickle(stack, peer, data):
    """The peer is to send 100 bytes every 50 ms, and then close."""
    for turn, at in enumerate(range(0, len(data), 100), 1):
        stack.inject(peer.segment("PA", data[at : at + 100]), after=50 * turn)
    stack.inject(peer.segment("FA"), after=50 * turn)


def acknowledge_slowly(stack, peer, size):
    """The peer is to take 1,000 bytes every 50 ms."""
    for turn, taken in enumerate(range(1000, size + 1, 1000), 1):
        stack.inject(peer.segment("A", ack=101 + taken), after=50 * turn)


def sent_to(peer):
    stream = bytearray()
    for segment in peer.received():
        stream[segment.seq - 101 : segment.seq - 101 + len(segment.data)] = segment.data
    return stream


@pytest.mark.parametrize(
    "call", [f"s.read({len(LINE)})", "s.read()", "s.readline()", "buffer[: s.readinto(buffer)]", "s.makefile().read()"]
)
def test_a_slow_sender_does_not_time_a_read_out(stack, call):
    peer = accepted(stack)
    stack.exec(f"s.settimeout(0.2); buffer = bytearray({len(LINE)})")
    trickle(stack, peer, LINE)
    assert stack.eval(call) == LINE


@pytest.mark.parametrize("call, result", [("write", 30_000), ("send", 30_000), ("sendall", None)])
def test_a_slow_reader_does_not_time_a_write_out(stack, call, result):
    peer = accepted(stack, set_option("SOL_SOCKET", "SO_SNDBUF", 4096, "server"), mss=1000)
    stack.exec("s.settimeout(0.2); data = bytes(range(250)) * 120")
    acknowledge_slowly(stack, peer, 30_000)
    began = stack.now
    assert stack.eval(f"s.{call}(data)") == result
    assert stack.now - began > 1000
    stack.advance(1000)
    assert sent_to(peer) == bytes(range(250)) * 120


@pytest.mark.parametrize("call", ["s.read(4000)", "s.readline()", "s.readinto(bytearray(4000))"])
def test_a_read_times_out_after_the_last_byte_that_came(stack, call):
    peer = accepted(stack)
    stack.exec("s.settimeout(1)")
    for after in 900, 1800:
        stack.inject(peer.segment("PA", b"some"), after=after)
    began = stack.now
    assert error_of(stack, call) == errno.ETIMEDOUT
    assert stack.now - began == pytest.approx(2800, abs=5)


@pytest.mark.parametrize("call", ["write", "sendall"])
def test_a_write_that_stalls_halfway_raises(stack, call):
    accepted(stack)
    began = stack.now
    assert error_of(stack, f"s.settimeout(1); s.{call}(bytes(90_000))") == errno.ETIMEDOUT
    assert stack.now - began == pytest.approx(1000, abs=5)


def test_a_send_that_stalls_halfway_says_how_much_it_took(stack):
    accepted(stack)
    count = stack.eval("s.settimeout(1) or s.send(bytes(90_000))")
    assert 0 < count == stack.eval("s.status()['unacknowledged'] + s.status()['unsent']") < 90_000


def test_acknowledgements_that_take_nothing_are_no_progress(stack):
    peer = accepted(stack)
    for after in range(300, 3000, 300):
        stack.inject(peer.segment("A", ack=101, window=0), after=after)
    began = stack.now
    assert error_of(stack, "s.settimeout(1); s.write(bytes(90_000))") == errno.ETIMEDOUT
    assert stack.now - began == pytest.approx(1000, abs=5)


def test_the_default_timeout_is_that_of_every_new_socket(stack):
    assert stack.eval("socket.getdefaulttimeout()") is None
    listen(stack)
    stack.exec("old = socket.socket(); socket.setdefaulttimeout(2.5)")
    peer = Peer(stack)
    peer.send("S")
    peer.expect("SA")
    peer.send("A")
    stack.exec("new = socket.socket(), socket.socket(2, 2), socket.socket(2, 3, 1), server.accept()[0]")
    assert stack.eval("socket.getdefaulttimeout(), old.gettimeout()") == (2.5, None)
    stack.exec("socket.setdefaulttimeout(None)")
    assert stack.eval("[each.gettimeout() for each in new], socket.socket().gettimeout()") == ([2.5] * 4, None)


@pytest.mark.parametrize("value, error", [("-1", ValueError), ("'3'", TypeError)])
def test_a_mistaken_default_timeout_changes_nothing(stack, value, error):
    with pytest.raises(error):
        stack.exec(f"socket.setdefaulttimeout(4); socket.setdefaulttimeout({value})")
    assert stack.eval("socket.getdefaulttimeout()") == 4


@pytest.mark.parametrize(
    "setting, seconds",
    [
        ("socket.setdefaulttimeout(3)", 3),
        ("nic.config(connect_timeout=4.5)", 4.5),
        ("nic.config(connect_timeout=9); socket.setdefaulttimeout(2)", 2),
        ("nic.config(connect_timeout=2); socket.setdefaulttimeout(9)", 2),
        ("nic.config(connect_timeout=2); nic.config(connect_timeout=None)", 190),
    ],
)
def test_connecting_to_a_silent_host_ends_in_time(stack, setting, seconds):
    stack.exec(setting)
    began = stack.now
    assert error_of(stack, f"socket.socket().connect(({PEER!r}, 80))") == errno.ETIMEDOUT
    assert stack.now - began == pytest.approx(1000 * seconds, abs=300)
    assert stack.eval("tcp.connections()") == []


def test_the_connect_timeout_ends_an_attempt_that_does_not_block_and_spares_a_connection(stack):
    stack.exec("nic.config(connect_timeout=2)")
    made = connected(stack, name="made", port=81)
    stack.exec("made.write(b'never acknowledged')")
    attempt = connecting(stack)
    stack.advance(seconds=60)
    assert (attempt.status()["error"], made.status()["error"]) == (errno.ETIMEDOUT, 0)


@pytest.mark.parametrize("opening", [accepted, connected])
@pytest.mark.parametrize("value, probes", [((5, 2, 3), [5, 7, 9]), (4, list(range(4, 40, 4)))])
def test_new_connections_take_the_default_keep_alive(stack, opening, value, probes):
    stack.exec(f"nic.config(keepalive={value})")
    assert stack.eval("nic.config('keepalive')") == value
    peer = opening(stack)
    began = stack.now
    stack.advance(seconds=45)
    *sent, reset = peer.received()
    assert [(each.time - began) / 1000 for each in sent] == pytest.approx(probes, abs=1.3)
    assert "R" in reset.flags and peer.status()["error"] == errno.ETIMEDOUT


def test_the_default_keep_alive_leaves_open_connections_and_a_sockets_own_choice_alone(stack):
    connected(stack, name="old", port=81)
    stack.exec("nic.config(keepalive=2)")
    connected(stack, set_option("SOL_SOCKET", "SO_KEEPALIVE", 0))
    stack.exec("nic.config(keepalive=False)")
    connected(stack, name="later", port=82)
    stack.advance(seconds=60)
    assert [frame for frame in stack.sent() if TCP in frame] == []


@pytest.mark.parametrize(
    "setting",
    [f"connect_timeout={value}" for value in ("0", "-1", "'5'", "1e12")]
    + [f"keepalive={value}" for value in ("-1", "1.5", "'yes'", "(1, 2)", "(1, 2, 0)", "(1, None, 3)")],
)
def test_a_mistaken_default_is_refused_with_the_rest_of_its_call(stack, setting):
    with pytest.raises(ValueError, match=setting.partition("=")[0]):
        stack.exec(f"nic.config(max_connections=5, {setting})")
    assert stack.eval("[nic.config(n) for n in ('connect_timeout', 'keepalive', 'max_connections')]") == [
        190,
        False,
        300,
    ]
