"""Well-formed inputs that reach each parser and each TCP state. The fuzzer starts from these."""

import struct

from fuzz import steps
from fuzz.program import GROUP, PEER_PORT, PORT
from support import packets
from support.packets import ACK, BOARD, CWR, ECE, FIN, ICMP, IGMP, PEER, RST, SYN, TCP, UDP, URG, ip, udp

STAMP = b"\1\1\x08\x0a\0\0\1\0\0\0\0\0"
OFFERS = b"\2\4\x05\xb4\1\1\4\2\1\3\3\2" + STAMP


def step(kind, *parts):
    return bytes((kind,)) + b"".join(
        struct.pack("!H", part) if isinstance(part, int) else bytes(part) for part in parts
    )


def call(name, number=0):
    return step(steps.CALL, bytes((steps.CALLS.index(name),)), number)


def wait(milliseconds):
    return step(steps.WAIT, bytes((int(milliseconds**0.5),)))


def segment(flags, seq=0, ack=0, size=0, ecn=0, **fields):
    return step(steps.SEGMENT, size, bytes((ecn,)), packets.segment(0, 0, flags, seq, ack, **fields)[4:])


def sack(*edges):
    return bytes((1, 1, 5, 2 + 4 * len(edges))) + struct.pack(f"!{len(edges)}I", *edges)


def packet(*arguments, filler=0, **fields):
    return step(steps.PACKET, filler, ip(*arguments, **fields))


def icmp_error(kind, code, protocol=TCP, mtu=0):
    quoted = ip(protocol, packets.segment(PORT, PEER_PORT, ACK)[:8], BOARD, PEER)
    return packet(ICMP, struct.pack("!BBIH", kind, code, 0, mtu) + quoted)


def tcp_seeds():
    fin, acked, data = segment(FIN | ACK), segment(ACK, ack=1), segment(ACK, size=700, options=STAMP)
    for syn in (segment(SYN, options=b"\2\4\2\x18"), segment(SYN | ECE | CWR, options=OFFERS)):
        established = [syn, acked, call("accept")]
        sending = established + [call("write", 9000)]
        closed = established + [call("shutdown", 1)]
        yield [syn, syn, wait(1200), segment(RST)]
        yield established + [data, data, call("readline", 2000), wait(60), fin, call("read", 2000), data]
        yield established + [segment(ACK, at, size=300) for at in (900, 300, 2000, 0, 0)] + [call("read", 5000)]
        yield established + [segment(ACK, size=1460)] * 7 + [call("read", 3000), segment(ACK | FIN, 100, size=9)]
        yield established + [segment(ACK | URG, size=9, urgent=4), call("urgent", 5), segment(ACK, size=9, ecn=3)]
        yield sending + [segment(ACK, options=sack(536, 1072 + 536 * more)) for more in range(4)] + [acked]
        yield sending + [segment(ACK, ack=536), wait(2000), wait(20000), segment(ACK | ECE, ack=1448, options=STAMP)]
        yield sending + [segment(ACK, ack=536, window=0), wait(3000), segment(ACK, window=90), wait(900), acked]
        yield sending + [icmp_error(3, 4, mtu=800), icmp_error(3, 1), call("close"), segment(ACK, ack=1000), data]
        yield established + [call("option", 9), call("option", 12), wait(4000), acked, call("cable"), wait(600)]
        yield established + [fin, call("close"), fin, acked]  # CLOSE-WAIT, LAST-ACK
        yield closed + [data, acked, data, fin, fin, segment(SYN, 5000)]  # FIN-WAIT-1, FIN-WAIT-2, TIME-WAIT
        yield closed + [fin, data, acked]  # CLOSING
    yield [call("connect"), icmp_error(11, 0), wait(1500), segment(SYN | ACK | ECE, ack=1, options=OFFERS), data]
    yield [call("connect"), segment(SYN), segment(SYN | ACK, -1, 1), data]
    yield [call("close"), segment(SYN), data]
    yield [packet(TCP, packets.segment(port, PORT, SYN)) for port in range(1, 19)] + [segment(SYN), acked, data]
    route = b"\x83\7\x08\xc0\0\2\1\0"
    yield [call("routing"), packet(TCP, packets.segment(PEER_PORT, PORT, SYN), options=route), acked, data]


def _ip():
    ping, datagram = b"\x08\0\0\0\0\1\0\1", udp(9, PORT, b"data")
    stranger = b"\xc0\0\2\x09"
    yield [step(steps.FRAME, packets.arp(*fields)) for fields in ((1, PEER, BOARD), (2, stranger, BOARD))]
    yield [packet(ICMP, ping, stranger), step(steps.FRAME, packets.arp(2, stranger, BOARD)), wait(60000), wait(60000)]
    yield [packet(ICMP, ping, filler=1472), packet(ICMP, ping, options=b"\1\7\7\4\0\0\0\0"), packet(99, b"other")]
    yield [packet(UDP, datagram, target=target) for target in (BOARD, GROUP, b"\xff" * 4)] + [call("datagrams", 99)]
    yield [packet(UDP, udp(9, 9, b"closed")), icmp_error(3, 3, UDP), icmp_error(12, 0)]
    yield [step(steps.FRAGMENTS, 4000, b"\x80\3", ip(ICMP, ping))]
    yield [
        step(steps.FRAGMENTS, 3000, b"\x40\0", ip(UDP, struct.pack("!4H", 9, PORT, 3008, 0))),
        call("datagrams", 4000),
    ]
    yield [packet(UDP, datagram + bytes(4), place=0x2000), packet(UDP, bytes(8), place=3), wait(20000)]
    for message in (b"\x11\x0a\0\0\0\0\0\0", b"\x11\0\0\0" + GROUP, b"\x16\0\0\0" + GROUP):
        yield [packet(IGMP, message, target=GROUP, options=b"\x94\4\0\0"), wait(12000)]


def _dhcp_reply(kind, more=b""):
    options = b"\x35\1" + bytes((kind,)) + b"\x36\4" + PEER + b"\x33\4\0\0\0\x3c\1\4\xff\xff\xff\0"
    return step(steps.DHCP, b"\0", BOARD, options, b"\3\4", PEER, b"\6\4", PEER, more, b"\xff")


_OFFER, _ACK, _NAK = _dhcp_reply(2), _dhcp_reply(5), _dhcp_reply(6)
_OFFERED = [call("dhcp"), wait(900), _OFFER, wait(9), _dhcp_reply(5, b"\x3a\4\0\0\0\x14\x3b\4\0\0\0\x1e")]


def lost_leases():
    """One expires, and the next is refused."""
    return _OFFERED + [wait(1500), wait(62000), _OFFER, wait(9), _ACK, wait(1500), wait(35000), _NAK, wait(60000)]


def _dhcp():
    yield lost_leases()
    yield _OFFERED + [wait(1500), wait(25000), _ACK, wait(40000), _NAK]
    yield _OFFERED + [step(steps.FRAME, packets.arp(2, BOARD, BOARD)), wait(11000), _dhcp_reply(2, b"\x34\1\3")]
    yield _OFFERED + [wait(1500), call("cable"), wait(600), call("cable", 1), wait(600), _ACK, segment(SYN)]


def _dns():
    def record(kind, data):
        return struct.pack("!HHIH", kind, 1, 60, len(data)) + data

    def header(flags, *counts):
        return struct.pack("!5H", flags, *counts)

    asked, board = b"\4host\7example\0\0\1\0\1", b"\5board\5local\0"
    alias = b"\xc0\x0c" + record(5, b"\3www\xc0\x11") + b"\xc0\x2a" + record(1, PEER)
    for flags in (0x8180, 0x8380, 0x8183):
        yield [step(steps.DNS, b"\0", header(flags, 1, 2, 0, 0), asked, alias)]
    yield [step(steps.DNS, b"\1", header(0x8400, 0, 1, 0, 0), b"\7printer\5local\0", record(1, PEER))]
    question, claim = board + b"\0\xff\x80\1", b"\xc0\x0c" + record(1, b"\xc0\0\2\x09")
    for settling in (600, 3000):
        for way in (b"\0", b"\3"):
            yield [wait(settling), step(steps.MDNS, way, 0, header(0, 1, 0, 1, 0), question, claim), wait(1100)]
        yield [wait(settling), step(steps.MDNS, b"\0", 0, header(0x8400, 0, 1, 0, 0), board, claim[2:]), wait(2000)]


def seeds():
    return [script for family in (tcp_seeds, _ip, _dhcp, _dns) for script in family()]
