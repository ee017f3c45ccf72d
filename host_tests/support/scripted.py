"""Drive the stack on the real Unix port, frame by frame, on a virtual clock. It needs no root and no TAP.

    from support.scripted import BOARD, PEER, Stack, make_stack, stack  # the last two are fixtures

    def test_ping(stack):
        stack.inject(IP(src=PEER, dst=BOARD) / ICMP())    # the Ethernet header is added if it is missing
        (reply,) = stack.sent()                           # scapy frames, with their checksums verified
        stack.advance(hours=2)
        stack.exec("s = socket.socket()")
        with pytest.raises(OSError):
            stack.eval("s.recv(1)")

The stack's code sees the names tcp, socket, nic, link, engine, clock, errno and select. After each call
the stack is polled until it is at rest. A blocking call passes virtual time; it can be answered by
`inject(..., after=ms)` beforehand, or by a `responder`. For TCP, see support/tcp_peer.py.
"""

import ast
import builtins
import json
import os
import socket
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, in4_chksum
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from support import library
from tcpboard import paths, unix_port

BOARD = "192.0.2.2"
PEER = "192.0.2.1"  # also the gateway and the DNS server
BOARD_MAC = "02:00:c0:00:02:02"
STATIC = (BOARD, "255.255.255.0", PEER, PEER)
CHECK_MS = 3000  # after which a fixed address has been probed for and announced
DEVICE = Path(__file__).with_name("scripted_device.py")


class DeviceError(Exception):
    """An exception in the stack's process that CPython has no harmless class for."""


def mac_of(address):
    """Return the MAC address with which the harness answers ARP for `address`."""
    return (b"\2\0" + socket.inet_aton(address)).hex(":")


PEER_MAC = mac_of(PEER)


def verified(raw):
    """Parse a frame that the stack sent, and check its size and its checksums."""
    assert 60 <= len(raw) <= 1514
    frame = Ether(raw)
    if frame.type == 0x0800:
        packet = frame[IP]
        header = packet.ihl * 4
        payload = raw[14 + header : 14 + packet.len]
        assert len(payload) == packet.len - header, "IP length"
        assert checksum(raw[14 : 14 + header]) == 0, "IP checksum"
        if isinstance(packet.payload, (TCP, UDP)) and not packet.flags.MF:
            assert in4_chksum(packet.proto, packet, payload) == 0, "transport checksum"
        elif isinstance(packet.payload, ICMP) and not packet.flags.MF:
            assert checksum(payload) == 0, "ICMP checksum"
    return frame


class Stack:
    """One MicroPython process with an active interface.

    address      an ifconfig() tuple, or None to leave it to DHCP
    setup        code that runs before the interface is made. It may replace `link`, or make `nic` itself.
                 Such a link can pass what it sends to record(frame), and take (time, frame) from World.inbox.
    config       keywords for nic.config()
    active       False leaves nic.active(True) to the test
    interpreted  run the plain source on tcp/without_viper.py, which checks its bounds
    now          where the clock starts, in ms
    heap         the heap's size, such as "200k"
    answer_arp   answer ARP requests as mac_of(address), and keep all ARP out of sent()
    """

    def __init__(
        self,
        address=STATIC,
        setup="",
        config=None,
        active=True,
        interpreted=False,
        now=1000,
        heap="4M",
        answer_arp=True,
        search_path=(),
    ):
        self.now = now
        self._sent = []
        self._responder = None
        (their_input, output), (input, their_output) = os.pipe(), os.pipe()
        mode = "interpreted" if interpreted else "native"
        arguments = ["-X", f"heapsize={heap}", DEVICE, their_input, their_output, mode, now]
        folder = paths.LIB if interpreted else library.compiled()
        variables = {"MICROPYPATH": ":".join(map(str, (folder, library.insides(), *search_path, ".frozen")))}
        self._process = unix_port.start(arguments, variables=variables, pass_fds=(their_input, their_output))
        os.close(their_input)
        os.close(their_output)
        self._requests, self._replies = open(output, "w"), open(input, encoding="utf-8")
        self.answer_arp(answer_arp)
        self.exec(f"import errno, select\nfrom tcp import interface, socket\nnic = None\n{setup}", poll=False)
        self.exec("nic = nic or interface.Interface(link)", poll=False)
        self.exec(f"nic.config(**{ ({'timer': False, 'mac': BOARD_MAC} | (config or {}))!r})", poll=False)
        if address:
            self.exec(f"nic.ifconfig({address!r})", poll=False)
        if active:
            self.exec("nic.active(True)")

    def _write(self, message):
        print(json.dumps(message, ensure_ascii=False), file=self._requests, flush=True)

    def _call(self, action, poll, *arguments):
        self._write([action, poll, *arguments])
        while line := self._replies.readline():
            kind, value, sent, self.now = ast.literal_eval(line)
            self._sent += sent
            if self._responder:
                answers = [answer for frame in self._parsed(sent) for answer in self._responder(frame) or ()]
            if kind == "value":
                return value
            if kind == "error":
                raise _exception(*value)
            self._write([self._encoded(answer) for answer in answers])
        raise DeviceError(f"MicroPython has ended with status {self._process.wait()}")

    def eval(self, expression, poll=True):
        """Return the value: bytearrays come as bytes, other objects as their repr. Exceptions keep their class."""
        return self._call("eval", poll, expression)

    def exec(self, code, poll=True):
        self._call("exec", poll, code)

    @staticmethod
    def _encoded(frame):
        if isinstance(frame, IP):
            frame = Ether(src=mac_of(frame.src), dst=BOARD_MAC) / frame
        raw = bytes(frame)
        assert len(raw) <= 1522
        return raw.hex()

    def inject(self, *frames, after=0, poll=True):
        """Deliver scapy Ether or IP packets, or raw frames, now or `after` ms. Up to four come in one batch."""
        self._call("inject", poll, [self._encoded(frame) for frame in frames], after)

    @staticmethod
    def _parsed(sent):
        for time, raw in sent:
            frame = verified(raw)
            frame.time = time
            yield frame

    def sent(self):
        """Return the frames that were sent since the last call. Each has its virtual `time` in ms."""
        return list(self._parsed(self.sent_raw()))

    def sent_raw(self):
        """As sent(), but as unchecked (time, bytes), which is much quicker."""
        sent, self._sent = self._sent, []
        return sent

    def advance(self, ms=0, seconds=0, minutes=0, hours=0, step=0):
        """Pass time, stopping wherever the stack has work. For days, give a `step` in ms."""
        self._call("advance", False, round(ms + 1000 * (seconds + 60 * (minutes + 60 * hours))), step)

    def answer_arp(self, wanted):
        self._call("set", False, "answer_arp", wanted)

    def cable(self, up):
        """Plug or unplug the cable. The stack notices within 250 ms."""
        self._call("set", False, "cable", up)

    def responder(self, function):
        """Call function(frame) for each frame sent, even in a blocking call. It returns frames to inject, or None."""
        self._responder = function
        self._call("set", False, "responding", bool(function))

    def count(self, name):
        return self.eval("tcp.counters()", poll=False).get(name, 0)

    def claimed(self):
        """Return how many chunks of the buffer budget the connections have claimed."""
        return self.eval("member(tcp.transport.budget.state, 'claimed')", poll=False)

    def close(self):
        """End the process, and fail if the stack hid an exception, or held the program up while resident."""
        try:
            error, offences = self._call("last_error", False), self._call("offences", False)
        finally:
            self._process.kill()
            self._process.wait()
            self._replies.close()
            self._requests.close()
        assert not error, f"internal_error: {error}"
        assert not offences, f"resident background work made {offences}"


def _exception(name, arguments, trace):
    kind = getattr(builtins, name, None)
    if kind is OSError and arguments and isinstance(arguments[0], int):
        error = OSError(arguments[0], arguments[1] if arguments[1:] else "")
    elif isinstance(kind, type) and issubclass(kind, Exception) and not issubclass(kind, UnicodeError):
        error = kind(*arguments)
    else:
        error = DeviceError(name, *arguments)
    error.add_note(trace)
    return error


@pytest.fixture
def make_stack():
    """A function with the arguments of Stack. The stacks are closed, and so checked, after the test."""
    with ExitStack() as stacks:
        yield lambda *arguments, **options: stacks.enter_context(closing(Stack(*arguments, **options)))


@pytest.fixture
def stack(make_stack):
    return make_stack()
