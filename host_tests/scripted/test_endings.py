"""However a connection ends, the program reads all that was acknowledged. Only a FIN then looks like the end."""

import errno

import pytest

from support.scripted import PEER
from support.tcp_peer import Peer, accepted, error_of, listen, set_option

DATA = bytes(range(1, 251)).replace(b"\n", b" ") * 20
KEEP_ALIVE = set_option("SOL_SOCKET", "SO_KEEPALIVE", 1) + set_option("IPPROTO_TCP", "TCP_KEEPIDLE", 1)
KEEP_ALIVE += set_option("IPPROTO_TCP", "TCP_KEEPINTVL", 1)
IMPATIENT = set_option("IPPROTO_TCP", "TCP_USER_TIMEOUT", 5000)
ENDINGS = {  # what the program does, what the peer sends, and the error
    "reset": ("", "R", errno.ECONNRESET),
    "reset after shutdown": ("s.shutdown(socket.SHUT_WR)", "R", errno.ECONNRESET),
    "data times out": (IMPATIENT + "s.send(b'x')", "", errno.ETIMEDOUT),
    "FIN times out": (IMPATIENT + "s.shutdown(socket.SHUT_WR)", "", errno.ETIMEDOUT),
    "keep-alive": (KEEP_ALIVE, "", errno.ETIMEDOUT),
    "interface down": ("nic.active(False)", "", errno.ECONNABORTED),
    "new address": (f"nic.ifconfig(('192.0.2.9', '255.255.255.0', '{PEER}', '{PEER}'))", "", errno.ECONNABORTED),
}
DRAIN = """
def drain(read):
    pieces = []
    try:
        while piece := read():
            pieces.append(piece)
    except OSError as error:
        return b"".join(pieces), error.errno
    return b"".join(pieces), "end"

def into():
    buffer = bytearray(700)
    return buffer[: s.readinto(buffer)]
"""
READS = ["lambda: s.recv(999)", "lambda: s.read(999)", "s.readline", "into"]


@pytest.mark.parametrize("fin", [False, True], ids=["cut short", "after a FIN"])
@pytest.mark.parametrize("ending", ENDINGS)
def test_acknowledged_data_is_read_and_only_a_fin_ends_it(make_stack, ending, fin):
    program, flags, error = ENDINGS[ending]
    stack = make_stack(setup=DRAIN, config={"buffers": 256 * 1024})
    peers = [accepted(stack, port=number + 1, name=f"s{number}") for number in range(len(READS))]
    for peer in peers:
        peer.send("A", DATA[:1250])
        assert stack.eval(f"{peer.name}.recv(1000)") == DATA[:1000]
        peer.send("FA" if fin else "A", DATA[1250:2700])
        stack.advance(40)
        assert peer.received()[-1].ack == peer.seq
    for peer in peers:
        stack.exec(f"s = {peer.name}\n{program}")
        if flags:
            peer.send(flags)
    stack.advance(seconds=15)
    for number, (peer, read) in enumerate(zip(peers, READS)):
        stack.exec(f"s = {peer.name}; s.setblocking({number % 2 == 0})")
        assert peer.status()["error"] == error
        assert stack.eval(f"drain({read})") == (DATA[1000:2700], "end" if fin else error)
    assert stack.claimed() == 0


def test_data_before_a_gap_is_read_and_an_early_fin_is_no_end(stack):
    peer = accepted(stack)
    peer.send("A", b"one ", seq=301)
    peer.send("FA", b"three", seq=309)
    peer.send("R", seq=305)
    assert (stack.eval("s.recv(99)"), error_of(stack, "s.recv(99)")) == (b"one ", errno.ECONNRESET)


def test_what_a_failed_read_has_taken_outlasts_the_connection(stack):
    peer = accepted(stack)
    peer.send("A", b"first")
    assert error_of(stack, "s.settimeout(0.1); s.read(99)") == errno.ETIMEDOUT
    peer.send("R")
    assert error_of(stack, "s.read()") == errno.ECONNRESET
    assert (stack.eval("s.recv(99)"), error_of(stack, "s.recv(99)")) == (b"first", errno.ECONNRESET)


@pytest.mark.parametrize("fin", [False, True], ids=["cut short", "after a FIN"])
def test_a_request_outlasts_a_reset_that_came_before_accept(stack, fin):
    listen(stack)
    peer = Peer(stack)
    peer.send("S")
    peer.expect("SA")
    peer.send("FPA" if fin else "PA", b"reading=21")
    peer.send("R")
    stack.exec(DRAIN + "s = server.accept()[0]")
    assert stack.eval("drain(lambda: s.recv(4))") == (b"reading=21", "end" if fin else errno.ECONNRESET)
