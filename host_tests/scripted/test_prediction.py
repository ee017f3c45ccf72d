"""Header prediction is only a shortcut: whatever arrives, a stack without it must end up the same."""

import struct

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from support.scripted import BOARD_MAC, PEER_MAC
from support.tcp_peer import Peer, listen

SAME_NUMBERS = "from tcp.transport import opening\nopening.secret = bytes(16)\nclock.origin[:] = bytes(4)\n"
NO_SHORTCUT = """
from tcp.link import ethernet
from tcp.transport import prediction
prediction.predicted = ethernet.shortcut = lambda _: False
"""
ANSWER = "s = server.accept()[0]; s.setblocking(False); s.send(bytes(100))"
OUTCOME = "s.status(), s.urgent_pending(), s.send(b'!'), s.read(), s.abort()"


def raw(packet):
    return bytes(Ether(src=PEER_MAC, dst=BOARD_MAC) / packet)


def with_checksums(frame):
    frame = bytearray(frame)
    frame[24:26] = frame[50:52] = bytes(2)
    frame[24:26] = struct.pack("!H", checksum(frame[14:34]))
    frame[50:52] = struct.pack("!H", checksum(frame[26:34] + struct.pack("!HH", 6, len(frame) - 34) + frame[34:]))
    return bytes(frame)


@pytest.mark.parametrize("stamps, mend", [(False, bytes), (False, with_checksums), (True, with_checksums)])
def test_each_flipped_bit_has_the_same_outcome(make_stack, stamps, mend):
    stacks = make_stack(setup=SAME_NUMBERS), make_stack(setup=SAME_NUMBERS + NO_SHORTCUT)
    for stack in stacks:
        listen(stack)
        peer = Peer(stack, stamps=stamps, ecn=True, scale=1, window=0x1000)
        syn = raw(peer.segment("SEC"))
        stack.inject(syn)
        peer.expect("SAE")
    opening = syn, raw(peer.segment("A")), raw(peer.segment("A", b"first"))
    usual = raw(peer.segment("A", b"second", ack=165, ecn=2))
    outcomes = set()
    for bit in range(8 * len(usual)):
        frame = bytearray(usual)
        frame[bit >> 3] ^= 1 << (bit & 7)
        results = []
        for stack in stacks:
            stack.inject(*opening)
            stack.exec(ANSWER)
            stack.sent_raw()
            stack.inject(mend(frame))
            results.append((stack.eval(f"({OUTCOME}) if not s.status()['error'] else s.abort()"), stack.sent_raw()))
        assert results[0] == results[1], f"byte {bit >> 3}, bit {bit & 7}"
        outcomes.add(results[0][0] and results[0][0][3])
    assert {b"first", b"firstsecond"} <= outcomes
