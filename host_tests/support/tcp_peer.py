"""The other end of a scripted TCP connection, so that a test is "send this, expect that".

    peer = accepted(stack)                  # or connected(stack); the stack's socket is `s`, its listener `server`
    peer.send("PA", b"hello")               # seq and ack follow the conversation, unless they are given
    stack.advance(40)
    peer.expect("A", ack=306)               # the next segment; returns it
    stack.eval("s.send(b'hi')")
    peer.expect("PA", b"hi", seq=101)
    peer.expect_nothing()

The stack's ISS is shown as 100 whatever it really is (Peer(shown_iss=)), and the peer's is 300, as in RFC 9293's
figures. With Peer(iss=), the peer's numbers on the wire start elsewhere and are still shown from `shown_irs`.
The sockets are non-blocking. Without options, the MSS is 1460 and nothing else is negotiated.
"""

import errno
from dataclasses import dataclass

import pytest
from scapy.layers.inet import IP, TCP

from support.scripted import BOARD, PEER

PORT = 80
WRAP = 1 << 32
_STEPS = {
    "FIN-WAIT-1": ["shutdown"],
    "FIN-WAIT-2": ["shutdown", "ACK"],
    "CLOSING": ["shutdown", "crossing FIN"],
    "TIME-WAIT": ["shutdown", "FIN"],
    "CLOSE-WAIT": ["FIN"],
    "LAST-ACK": ["FIN", "shutdown"],
}


@dataclass
class Segment:
    """A segment from the stack. `sack` and the numbers are as shown; `frame` is the scapy original."""

    flags: str  # in scapy's order: FSRPAUEC
    seq: int
    ack: int
    data: bytes
    window: int
    options: dict
    sack: list
    urgent: int
    ecn: int
    time: int
    frame: object

    def __repr__(self):
        return f"<{self.flags} seq={self.seq} ack={self.ack} len={len(self.data)} window={self.window} t={self.time}>"


class Peer:
    """Keywords choose what its SYN offers: mss (None for no option), sack, stamps, scale (a shift) and ecn."""

    def __init__(
        self,
        stack,
        port=40000,
        board_port=PORT,
        address=PEER,
        name="s",
        shown_iss=100,
        shown_irs=300,
        iss=None,
        window=65535,
        mss=1460,
        sack=False,
        stamps=False,
        scale=None,
        ecn=False,
    ):
        self.stack, self.port, self.board_port, self.address, self.name = stack, port, board_port, address, name
        self.window, self.mss, self.sack, self.stamps, self.scale, self.ecn = window, mss, sack, stamps, scale, ecn
        self.shown_iss = shown_iss
        self.board_shift = 0  # from shown to real numbers
        self.own_shift = 0 if iss is None else iss - shown_irs
        self.seq = shown_irs  # the next to send
        self.ack = 0  # the end of all that it has seen
        self.echo = 0  # the stack's last TSval
        stack.__dict__.setdefault("unclaimed", [])  # TCP frames that no peer has looked at yet

    def _syn_options(self):
        offers = ("MSS", self.mss), ("SAckOK", b"" if self.sack else None), ("WScale", self.scale)
        return [offer for offer in offers if offer[1] is not None]

    def segment(self, flags="A", data=b"", seq=None, ack=None, window=None, sack=(), stamp=None, **more):
        """Build a packet without sending it. Unless `seq` is given, it counts as sent.

        `sack` is [(start, end)], `stamp` is TSval or (TSval, TSecr). There are also options= (scapy's, in place
        of all others), urgent= (the pointer), ecn= (IP's field), ip= and tcp= (dicts of other header fields).
        """
        if seq is None:
            seq = self.seq
            self.seq += len(data) + ("S" in flags) + ("F" in flags)
        options = self._syn_options() if "S" in flags else []
        if self.stamps or stamp is not None:
            stamp = self.stack.now if stamp is None else stamp
            options += [("NOP", None)] * 2 + [("Timestamp", stamp if isinstance(stamp, tuple) else (stamp, self.echo))]
        if sack:
            edges = tuple((edge + self.board_shift) % WRAP for block in sack for edge in block)
            options += [("NOP", None)] * 2 + [("SAck", edges)]
        header = TCP(
            sport=self.port,
            dport=self.board_port,
            flags=flags,
            seq=(seq + self.own_shift) % WRAP,
            ack=((self.ack if ack is None else ack) + self.board_shift) % WRAP if "A" in flags else 0,
            window=self.window if window is None else window,
            urgptr=more.pop("urgent", 0),
            options=more.pop("options", options),
            **more.pop("tcp", {}),
        )
        packet = IP(**{"src": self.address, "dst": BOARD, "tos": more.pop("ecn", 0)} | more.pop("ip", {})) / header
        assert not more, f"unknown keywords {more}"
        return packet / data if data else packet

    def send(self, *arguments, **keywords):
        """Inject segment(...)."""
        self.stack.inject(self.segment(*arguments, **keywords))

    def _take(self):
        self.stack.unclaimed += [frame for frame in self.stack.sent() if isinstance(frame.payload.payload, TCP)]
        for index, frame in enumerate(self.stack.unclaimed):
            if frame[TCP].dport == self.port and self.board_port in (None, frame[TCP].sport):
                return self._note(self.stack.unclaimed.pop(index))
        return None

    def _note(self, frame):
        packet, header = frame[IP], frame[TCP]
        flags, options = str(header.flags), dict(header.options)
        data = frame.original[14 + 4 * (packet.ihl + header.dataofs) : 14 + packet.len]
        if "S" in flags:
            self.board_port = header.sport
            self.board_shift = header.seq - self.shown_iss
            self.ack = 0
        self.echo = options.get("Timestamp", (self.echo,))[0]
        seq = (header.seq - self.board_shift) % WRAP
        if "R" not in flags:
            self.ack = max(self.ack, seq + len(data) + ("S" in flags) + ("F" in flags))
        edges = [(edge - self.own_shift) % WRAP for edge in options.get("SAck", ())]
        ack = (header.ack - self.own_shift) % WRAP if "A" in flags else 0
        sack = list(zip(edges[::2], edges[1::2]))
        return Segment(
            flags, seq, ack, data, header.window, options, sack, header.urgptr, packet.tos & 3, frame.time, frame
        )

    def received(self):
        """Return all the segments that have come for this peer since it last looked."""
        return list(iter(self._take, None))

    def expect(self, flags, data=None, **fields):
        """Check and return the next segment. `fields` are Segment's, or length=. With neither, it has no data."""
        segment = self._take()
        assert segment, f"expected {flags}, but nothing was sent"
        length = fields.pop("length", len(data or b""))
        wanted = {"flags": "".join(sorted(flags, key="FSRPAUEC".index))} | fields | ({"data": data} if data else {})
        actual = {name: getattr(segment, name) for name in wanted}
        assert (actual, len(segment.data)) == (wanted, length), f"expected {wanted} of length {length}, got {segment}"
        return segment

    def expect_nothing(self):
        segments = self.received()
        assert not segments, f"expected nothing, got {segments}"

    def status(self):
        """The socket's status()."""
        return self.stack.eval(f"{self.name}.status()")

    def state(self):
        """The state of this peer's connection, whether or not the program has a socket for it."""
        ends = self.board_port, (self.address, self.port)
        rows = [row for row in self.stack.eval("tcp.connections()") if (row["local"][1], row["remote"]) == ends]
        return rows[0]["state"] if rows else "CLOSED"


def listen(stack, port=PORT, setup="", backlog=2):
    """Make `server` listen. `setup` is code that runs before that, such as a setsockopt call."""
    stack.exec(f"server = socket.socket()\nserver.setblocking(False)\n{setup}\n")
    stack.exec(f"server.bind(('', {port}))\nserver.listen({backlog})")


def accepted(stack, setup="", rtt=0, **options):
    """Open a connection to `server`, which is made if there is none, and accept it. `options` are Peer's."""
    peer = Peer(stack, **options)
    if not stack.eval("'server' in globals()"):
        listen(stack, peer.board_port, setup)
    peer.send("SEC" if peer.ecn else "S")
    peer.syn = peer.expect("SAE" if peer.ecn else "SA", ack=peer.seq)
    stack.advance(rtt)
    peer.send("A")
    stack.exec(f"{peer.name} = server.accept()[0]\n{peer.name}.setblocking(False)")
    peer.expect_nothing()
    return peer


def connecting(stack, setup="", **options):
    """Have a new socket send its SYN, which is kept as peer.syn. `setup` runs before connect()."""
    peer = Peer(stack, **{"board_port": None} | options)
    stack.exec(f"{peer.name} = socket.socket()\n{peer.name}.setblocking(False)\n{setup}")
    try:
        stack.exec(f"{peer.name}.connect({(peer.address, peer.port)})")
    except OSError as error:
        assert error.errno == errno.EINPROGRESS
    peer.syn = peer.expect("SEC")
    return peer


def connected(stack, setup="", rtt=0, **options):
    """As connecting(), and complete the handshake."""
    peer = connecting(stack, setup, **options)
    stack.advance(rtt)
    peer.send("SAE" if peer.ecn else "SA")
    peer.expect("A", ack=peer.seq)
    return peer


def in_state(stack, state, **options):
    """Return the peer of `s` in SYN-RECEIVED (after a simultaneous open) or any later state. Nothing is closed."""
    if state == "SYN-RECEIVED":
        peer = connecting(stack, **options)
        peer.send("S")
        peer.expect("SA")
    else:
        peer = accepted(stack, **options)
    for step in _STEPS.get(state, ()):
        if step == "shutdown":
            stack.exec("s.shutdown(socket.SHUT_WR)")
        else:
            peer.send("FA" if "FIN" in step else "A", ack=peer.ack - (step == "crossing FIN"))
        peer.received()
    assert peer.state() == state
    return peer


def set_option(level, name, value, on="s"):
    """Return the code that sets an option, such as set_option("IPPROTO_TCP", "TCP_NODELAY", 1)."""
    return f"{on}.setsockopt(socket.{level}, socket.{name}, {value!r})\n"


def error_of(stack, code):
    """Return the errno with which the code fails."""
    with pytest.raises(OSError) as caught:
        stack.exec(code)
    return caught.value.errno


def reports(stack):
    """Listen to s.on_report(). Return a function that does one round of background work, and gives the new reasons."""
    stack.exec("told = []\ns.on_report(lambda sock, reason: told.append(reason))")

    def told():
        stack.exec("told.clear()\nengine.after_background()")
        return stack.eval("told")

    return told
