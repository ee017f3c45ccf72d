"""Header prediction is only a shortcut: whatever arrives, a stack without it must end up the same."""

import itertools
import struct

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from support.scripted import BOARD_MAC, PEER_MAC
from support.tcp_peer import Peer, listen

pytestmark = pytest.mark.source_only  # a build inlines the prediction

SAME_NUMBERS = "from tcp.transport import opening\nopening.secret = bytes(16)\nclock.origin[:] = bytes(4)\n"
NO_SHORTCUT = """
from tcp.transport import prediction
prediction.predicted = lambda _: False
"""
ANSWER = "s = server.accept()[0]; s.setblocking(False); s.send(bytes(100))"
OUTCOME = """
def outcome():
    rows = tcp.connections()
    for connection in tcp.transport.table.connections():
        tcp.transport.closing.abort(connection, 0)
        tcp.transport.closing.close(connection)
    records = tcp.transport.time_wait.records
    records[:] = bytes(len(records))
    return rows
"""
NUMBERS_AND_FLAGS = range(38, 50)


def raw(packet):
    return bytes(Ether(src=PEER_MAC, dst=BOARD_MAC) / packet)


def with_checksums(frame):
    frame = bytearray(frame)
    frame[24:26] = frame[50:52] = bytes(2)
    frame[24:26] = struct.pack("!H", checksum(frame[14:34]))
    frame[50:52] = struct.pack("!H", checksum(frame[26:34] + struct.pack("!HH", 6, len(frame) - 34) + frame[34:]))
    return bytes(frame)


def check_flips(make_stack, program, flags, ack, places=None, stamps=True, mend=with_checksums):
    """Open a connection and run `program`, or with None leave it half open. Then send a usual frame, altered."""
    stacks = make_stack(setup=SAME_NUMBERS + OUTCOME), make_stack(setup=SAME_NUMBERS + OUTCOME + NO_SHORTCUT)
    for stack in stacks:
        listen(stack)
        peer = Peer(stack, stamps=stamps, ecn=True, scale=1, window=0x1000)
        opening = [raw(peer.segment("SEC"))]
        stack.inject(*opening)
        peer.expect("SAE")
        stack.eval("outcome()")
    opening.append(raw(peer.segment("A", b"first") if program else peer.segment("", seq=301)))
    usual = raw(peer.segment(flags, b"second", ack=ack, ecn=2))
    outcomes = set()
    for place, bit in itertools.product(places or range(len(usual)), range(8)):
        frame = bytearray(usual)
        frame[place] ^= 1 << bit
        results = []
        for stack in stacks:
            stack.inject(*opening)
            stack.exec(program or "")
            stack.sent_raw()
            stack.inject(mend(frame))
            results.append((stack.eval("outcome()"), stack.sent_raw()))
        assert results[0] == results[1], f"byte {place}, bit {bit}"
        outcomes |= {(row["state"], row["unread"]) for row in results[0][0]}
    return outcomes


@pytest.mark.parametrize("stamps, mend", [(False, bytes), (True, with_checksums)])
def test_established(make_stack, stamps, mend):
    outcomes = check_flips(make_stack, ANSWER, "A", 165, stamps=stamps, mend=mend)
    assert {("ESTABLISHED", 5), ("ESTABLISHED", 11)} <= outcomes


def test_end_of_the_handshake(make_stack):
    outcomes = check_flips(make_stack, None, "A", 101, NUMBERS_AND_FLAGS, stamps=False)
    assert {("SYN-RECEIVED", 0), ("ESTABLISHED", 6)} <= outcomes


def test_closing(make_stack):
    outcomes = check_flips(make_stack, ANSWER + "; s.shutdown(1)", "FA", 202, NUMBERS_AND_FLAGS)
    assert {"FIN-WAIT-1", "FIN-WAIT-2", "CLOSING", "TIME-WAIT"} <= {state for state, _ in outcomes}
