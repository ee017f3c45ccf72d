"""Play fuzz inputs to the stack, on a virtual clock. It runs on the Unix port."""

import struct

from fuzz import oracle, program, steps
from support import packets
from support.packets import BOARD, PEER
from tcp import socket
from tcp.core import clock, engine
from tcp.interface import Interface
from tcp.ip import host
from tcp.link import ethernet
from tcp.transport import budget, table
from tcp.udp import endpoints
from tcp.wire.frames import incoming, outgoing

NAMES = "host.example", "printer.local"
MDNS_GROUP = b"\xe0\0\0\xfb"
_PLAYS = "_frame _packet _fragments _segment _dhcp _dns _mdns _wait _call".split()  # by kind of step
POISONED = oracle.POISON * len(incoming)


def padded(body, size):
    return body + bytes(max(size - len(body), 0))


def filled(body, limit):
    """Return what follows a step's filler field, with the filler added."""
    return (body[2:] + bytes(min((body[0] & 0x7F) << 8 | body[1], limit)))[:limit]


def add_to_number(buffer, at, base):
    if at + 4 <= len(buffer):
        struct.pack_into("!I", buffer, at, (struct.unpack_from("!I", buffer, at)[0] + base) & 0xFFFFFFFF)


class Player:
    """The stack's link as well."""

    interrupt = None
    buffer_bytes = 16384
    program_class = program.Program

    def __init__(self, now=0):
        self.now = now
        self.states = set()  # in which a segment has arrived
        clock.use(lambda: self.now)
        engine.pause = self._pause
        self.poll = engine.poll
        self.program = None

    def nothing(self, _wanted=None):
        pass

    start = stop = flush = release = multicast = prepare = nothing

    def maintain(self):
        return not self.program or self.program.cable

    def receive(self):
        if not self.inbox:
            return 0
        frame = self.inbox.pop(0)[:1514]
        self.poison_was_sent |= oracle.POISON * 2 in frame
        incoming[:] = POISONED
        incoming[6 : 6 + len(frame)] = frame
        ethernet.receive(len(frame))
        return 1

    def send(self, length, _defer):
        frame = bytes(outgoing[6 : 6 + length])
        outgoing[:] = POISONED
        oracle.check_frame(frame, self.poison_was_sent)
        self.answer(frame)

    def answer(self, frame):
        oracle.check_ipv4_or_arp(frame)
        if frame[12:14] == b"\x08\x06":
            if frame[21] == 1 and frame[38:42] == PEER != frame[28:32] != bytes(4):
                self.inbox.append(packets.arp(2, PEER, frame[28:32]))
        elif frame[23] == packets.TCP and frame[14] == 0x45:
            self.last_numbers = struct.unpack_from("!II", frame, 38)
        elif frame[23] == packets.UDP and frame[36:38] == b"\0\x43":
            self.xid = frame[46:50]
        elif frame[23] == packets.UDP and self.dns_reply and frame[34:36] != b"\x14\xe9":
            source_port, port = struct.unpack_from("!HH", frame, 34)
            self._deliver(packets.ip(packets.UDP, packets.udp(port, source_port, frame[42:44] + self.dns_reply)))

    def _deliver(self, packet):
        self.inbox.append(packets.framed(packet))

    def _pause(self, _milliseconds, _seen):
        self.now += 0 if self.inbox else 700

    def _settle(self):
        for _ in range(300):
            if not (self.poll() or self.inbox):
                break
        else:
            raise AssertionError("the stack never comes to rest")
        if engine.last_error:
            raise engine.last_error
        assert budget.state.claimed <= budget.state.configured, "the budget is overdrawn"

    def play(self, script):
        self.inbox, self.xid, self.dns_reply, self.last_numbers = [], b"none", None, (0, 0)
        self.poison_was_sent = False
        self.now += 1000
        engine.last_error = self.program = None
        nic = Interface(self)
        try:
            nic.config(timer=False, mac=packets.BOARD_MAC, hostname="board", mdns=True, buffers=16384)
            nic.ifconfig(("192.0.2.2", "255.255.255.0", "192.0.2.1", "192.0.2.1"))
            nic.active(True)
            self.prepare(nic)
            self.program = self.program_class(nic)
            for step in script:
                if step:
                    getattr(self, _PLAYS[step[0] % steps.KINDS])(padded(step[1:], 5))
                    self._settle()
        finally:
            self.inbox = []
            nic.active(False)
            nic.config(mdns=False)  # which forgets a name that a conflict changed
            if self.program:
                self.program.end()
        assert not (budget.state.claimed or table.size or table.bound), "a leak"
        assert not endpoints.in_use and program.GROUP not in host.groups, "a leak"

    def _numbers(self):
        """Return SND.UNA and RCV.NXT."""
        for connection in table.connections():
            if connection.words[12:16] == program.PORTS:
                return struct.unpack_from("!II", connection.words, 72)
        return self.last_numbers

    def _place(self, packet):
        """Turn offsets into sequence numbers, in a segment or in one that ICMP quotes."""
        at = packets.header_size(packet) if len(packet) >= 20 else len(packet)
        una, rcv_nxt = self._numbers()
        if at + 36 <= len(packet) and packet[9] == packets.ICMP and packet[at + 17] == packets.TCP:
            add_to_number(packet, at + 32, una)
        elif 20 <= at <= len(packet) - 20 and packet[9] == packets.TCP:
            self.states.add(self.program.state())
            add_to_number(packet, at + 4, rcv_nxt)
            add_to_number(packet, at + 8, una)
            end = min(at + max(packet[at + 12] >> 4, 5) * 4, len(packet))
            for option in range(at + 20, end - 9):
                if packet[option] == 5 and packet[option + 1] & 7 == 2:  # SACK
                    for edge in range(option + 2, min(option + packet[option + 1], end - 3), 4):
                        add_to_number(packet, edge, una)
                    break
            first = struct.unpack_from("!I", packet, at + 4)[0] + (packet[at + 13] >> 1 & 1)
            packet[end:] = oracle.stream(first, len(packet) - end)
        return packet

    def _frame(self, body):
        self.inbox.append(body)

    def _packet(self, body):
        self._deliver(packets.repaired(self._place(bytearray(filled(body, 1500))), body[0] < 0x80))

    def _fragments(self, body):
        whole = packets.repaired(self._place(bytearray(filled(body[:2] + padded(body[4:], 20), 9000))))
        for at, more, piece in self.cut_up(whole[20:], min(body[2] + 1, 185) * 8, body[3]):
            place = struct.pack("!H", at >> 3 | packets.MORE_FRAGMENTS * more)
            self._deliver(packets.repaired(whole[:6] + place + whole[8:20] + piece))

    def cut_up(self, payload, size, order):
        """Yield each piece's offset, whether more lies behind it, and its bytes."""
        starts = list(range(0, len(payload), size))[:40]
        turn = (order >> 1) % max(len(starts), 1)
        for at in (starts[turn:] + starts[:turn])[:: -1 if order & 1 else 1]:
            yield at, at + size < len(payload), payload[at : at + size]

    def _segment(self, body):
        header = packets.ip(packets.TCP, b"", tos=body[2])
        self._packet(bytes((body[0] & 0x0F, body[1])) + header + program.PORTS + body[3:])

    def _dhcp(self, body):
        options = body[5:]
        spare = padded(options[-64:], 64) + padded(options[-128:], 128)  # for option overload
        fixed = b"\2\1\6\0" + self.xid + bytes(8) + body[1:5] + bytes(8) + padded(packets.BOARD_MAC, 16)
        message = (fixed + spare + b"\x63\x82\x53\x63" + options)[: body[0] or 1472]
        self._deliver(packets.ip(packets.UDP, packets.udp(67, 68, message), target=b"\xff" * 4))

    def _dns(self, body):
        self.dns_reply = body[1:1400]
        try:
            socket.getaddrinfo(NAMES[body[0] & 1], 80)
        except OSError as error:
            assert error.errno == -2, error
        self.dns_reply = None

    def _mdns(self, body):
        source = b"\xc6\x33\x64\7" if body[0] & 4 else PEER
        datagram = packets.udp(40000 if body[0] & 1 else 5353, 5353, body[1:1472])
        self._deliver(packets.ip(packets.UDP, datagram, source, BOARD if body[0] & 2 else MDNS_GROUP))

    def _wait(self, body):
        for _ in range(6):
            self.now += body[0] * body[0] // 6
            self._settle()

    def _call(self, body):
        self.program.call(steps.CALLS[body[0] % len(steps.CALLS)], body[1] << 8 | body[2])
