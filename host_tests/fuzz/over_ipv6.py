"""The fuzzer's player and seeds for IPv6, which stays on in a process once it is. It runs on the Unix port.

Segments go over IPv6. A packet's step has a filler, then a byte each to choose its source, its destination, its hop
limit and its next header, and then its payload.
"""

import struct

from fuzz import oracle, program, seeds, steps
from fuzz.player import Player, add_to_number, filled, padded
from fuzz.program import PEER_PORT, PORT
from fuzz.seeds import call, step, wait
from support import packets
from support.packets import ACK, BOARD_MAC, SYN, TCP, UDP

HOP_BY_HOP, ROUTING, FRAGMENT, ICMP, DESTINATION = 0, 43, 44, 58, 60
SOLICITATION, ADVERTISEMENT = 135, 136
_CHECKSUM_AT = {ICMP: 2, TCP: 16, UDP: 6}
_LONGEST = 1460
_PEER_MAC = b"\2\0" + packets.PEER


def _address(start, end):
    return start + bytes(16 - len(start) - len(end)) + end


_PREFIX = b"\x20\x01\x0d\xb8"
BOARD, PEER, ROUTER = _address(_PREFIX, b"\2"), _address(_PREFIX, b"\1"), _address(b"\xfe\x80", b"\1")
LINK_LOCAL = _address(b"\xfe\x80", b"\xc0\xff\xfe\0\2\2")
EVERYONE, SOLICITED, NOBODY = _address(b"\xff\2", b"\1"), _address(b"\xff\2", b"\1\xff\0\0\2"), bytes(16)
ADDRESSES = BOARD, PEER, ROUTER, LINK_LOCAL, EVERYONE, SOLICITED, NOBODY, _address(b"", b"\1")  # then 248 strangers


def _chosen(number):
    return ADDRESSES[number] if number < len(ADDRESSES) else _address(_PREFIX, bytes((1, number)))


def _header(source, target, hops, protocol, length, ecn=0):
    return struct.pack("!IHBB", 6 << 28 | ecn << 20, length, protocol, hops) + source + target


def _upper_layer(packet):
    """Return its protocol, and where it begins."""
    protocol, at = packet[6], 40
    while protocol in (HOP_BY_HOP, ROUTING, DESTINATION) and at + 2 <= len(packet):
        protocol, at = packet[at], at + 8 + 8 * packet[at + 1]
    return protocol, at


def _checksum(packet, protocol, at):
    return packets.checksum(packet[8:40] + struct.pack("!II", len(packet) - at, protocol) + packet[at:])


def _packet(source, target, hops, protocol, payload, ecn=0):
    packet = bytearray(_header(source, target, hops, protocol, len(payload), ecn) + payload)
    protocol, at = _upper_layer(packet)
    if (field := at + _CHECKSUM_AT.get(protocol, 0xFFFF)) + 2 <= len(packet):
        packet[field : field + 2] = b"\0\0"
        struct.pack_into("!H", packet, field, _checksum(packet, protocol, at) or 0xFFFF)
    return packet


def _check_packet(frame):
    size = 40 + (frame[18] << 8 | frame[19])
    packet = frame[14 : 14 + size]
    assert len(frame) == max(14 + size, 60) and not any(frame[14 + size :]), "padding"
    assert packet[0] >> 4 == 6 and packet[8] != 0xFF, "version or source"
    assert ADDRESSES[-1] not in (packet[8:24], packet[24:40]) and packet[24:40] != NOBODY, "an address off the wire"
    assert (packet[24] == 0xFF) == bool(frame[0] & 1), "a group's MAC for one host, or the reverse"
    protocol, at = _upper_layer(packet)
    assert protocol == FRAGMENT or _checksum(packet, protocol, at) == 0, "checksum"
    if protocol == TCP:
        assert packet[24] != 0xFF, "an answer to a group"
        oracle.check_segment(packet[at:])


class Program(program.Program):
    local, peer = "::", "2001:db8::1"


class Ipv6Player(Player):
    program_class = Program

    def prepare(self, nic):
        nic.ipconfig(addr6=None, autoconf6=False)  # which forgets what earlier inputs have taught
        nic.ipconfig(addr6="2001:db8::2/64", autoconf6=True)
        self._wait(b"\x37")  # for the addresses to be probed

    def answer(self, frame):
        if frame[12:14] != b"\x86\xdd":
            return super().answer(frame)
        _check_packet(frame)
        if frame[20] == TCP:
            self.last_numbers = struct.unpack_from("!II", frame, 58)
        elif frame[20] == ICMP and frame[54] == SOLICITATION and frame[62:78] in (PEER, ROUTER):
            message = b"\x88\0\0\0\xe0\0\0\0" + frame[62:78] + b"\2\1" + _PEER_MAC
            self._arrive(_packet(frame[62:78], frame[22:38], 255, ICMP, message))

    def _arrive(self, packet):
        mac = b"\x33\x33" + packet[36:40] if packet[24] == 0xFF else BOARD_MAC
        self.inbox.append(mac + _PEER_MAC + b"\x86\xdd" + packet)

    def _built(self, filler, body, limit):
        payload = bytearray(filled(filler + body[4:], limit))
        if body[3] == TCP:
            payload = self._place(packets.ip(TCP, payload))[20:]
        elif body[3] == ICMP and len(payload) >= 56 and payload[14] == TCP:
            add_to_number(payload, 52, self._numbers()[0])
        return _packet(_chosen(body[0]), _chosen(body[1]), body[2], body[3], payload)

    def _packet(self, body):
        packet = self._built(body[:2], padded(body[2:], 4), _LONGEST)
        if body[0] & 0x80:
            packet[4:6] = bytes((body[0] & 7, body[1]))  # a length that lies
        self._arrive(packet)

    def _fragments(self, body):
        whole = self._built(body[:2], padded(body[4:], 4), 9000)
        for at, more, piece in self.cut_up(whole[40:], min(body[2] + 1, 181) * 8, body[3]):
            payload = struct.pack("!BBHI", whole[6], 0, at | more, 1) + piece
            self._arrive(_header(whole[8:24], whole[24:40], whole[7], FRAGMENT, len(payload)) + payload)

    def _segment(self, body):
        segment = filled(bytes((body[0] & 0x0F, body[1])) + program.PORTS + body[3:], _LONGEST)
        self._arrive(_packet(PEER, BOARD, 64, TCP, self._place(packets.ip(TCP, segment))[20:], body[2] & 3))


def _start(protocol, source=PEER, target=BOARD):
    return bytes((ADDRESSES.index(source), ADDRESSES.index(target), 255, protocol))


def packet(protocol, payload, source=PEER, target=BOARD, filler=0):
    return step(steps.PACKET, filler, _start(protocol, source, target), payload)


def _error(kind, code, number, protocol=TCP):
    quoted = _header(BOARD, PEER, 64, protocol, 1000) + packets.segment(PORT, PEER_PORT, ACK)
    return packet(ICMP, struct.pack("!BBHI", kind, code, 0, number) + quoted)


def _discovery():
    mac = b"\1" + _PEER_MAC
    prefix = struct.pack("!BBBBIII", 3, 4, 64, 0xC0, 60, 30, 0) + _address(_PREFIX + b"\0\1", b"")
    servers, mtu = struct.pack("!BBHI", 25, 3, 0, 60) + PEER, struct.pack("!BBHI", 5, 1, 0, 1400)
    router = struct.pack("!BBHBBHII", 134, 0, 0, 64, 0, 60, 0, 0) + b"\1" + mac + prefix + servers + mtu
    yield [packet(ICMP, router, ROUTER, EVERYONE), wait(3000), call("connect"), wait(40000), wait(40000)]
    asking = bytes((SOLICITATION,)) + bytes(7) + BOARD
    yield [packet(ICMP, asking + b"\1" + mac, PEER, SOLICITED), packet(ICMP, asking, NOBODY, SOLICITED), wait(9000)]
    telling = bytes((ADVERTISEMENT, 0, 0, 0, 0x20, 0, 0, 0))
    claim = packet(ICMP, telling + BOARD + b"\2" + mac, PEER, EVERYONE)
    yield [packet(ICMP, telling + PEER + b"\2" + mac), call("cable"), wait(600), call("cable", 1), wait(300), claim]
    yield [packet(ICMP, router, ROUTER, EVERYONE), packet(ICMP, b"\x89" + bytes(7) + ROUTER + PEER, ROUTER)]
    for query in (NOBODY, SOLICITED + bytes(4)):
        alerted = bytes((ICMP, 0, 5, 2, 0, 0, 1, 0)) + struct.pack("!BBHHH", 130, 0, 0, 1000, 0) + query
        yield [step(steps.PACKET, 0, bytes((2, 4, 1, HOP_BY_HOP)), alerted), wait(2000)]


def _packets():
    ping, datagram = b"\x80\0\0\0\0\1\0\1", packets.udp(9, PORT, b"data")
    yield [packet(ICMP, ping, filler=1400), packet(ICMP, ping, ROUTER, EVERYONE), packet(99, b"other")]
    yield [
        packet(UDP, datagram),
        call("datagrams", 99),
        packet(UDP, packets.udp(9, 9, b"closed")),
        _error(1, 4, 0, UDP),
    ]
    options, route = bytes((ROUTING, 0, 1, 0, 0x1E, 2, 0, 0)), bytes((UDP, 0, 0, 0, 0, 0, 0, 0))
    yield [packet(DESTINATION, options + route + datagram), packet(DESTINATION, bytes((UDP, 0, 0x80, 4)) + bytes(4))]
    yield [step(steps.FRAGMENTS, 4000, b"\x80\3", _start(ICMP), ping)]
    large = struct.pack("!4H", 9, PORT, 3008, 0)
    yield [step(steps.FRAGMENTS, 3000, b"\x40\0", _start(UDP), large), call("datagrams", 4000)]
    yield [packet(FRAGMENT, struct.pack("!BBHI", UDP, 0, 1, 7) + large), wait(62000)]
    sending = [seeds.segment(SYN, options=seeds.OFFERS), seeds.segment(ACK, ack=1), call("accept"), call("write", 9000)]
    yield sending + [_error(2, 0, 1280), _error(1, 0, 0), _error(4, 1, 6), wait(3000)]


def ipv6_seeds():
    over_tcp = [script for script in seeds.tcp_seeds() if all(each[0] != steps.PACKET for each in script)]
    return over_tcp + list(_discovery()) + list(_packets())
