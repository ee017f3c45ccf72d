"""What tests do with any board, emulated or attached. board/conftest.py shows how."""

import contextlib
import re
import socket
import textwrap
import time

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether
from scapy.packet import Raw

from support import library
from support.network import BOARD_ADDRESS, HOST_ADDRESS
from tcpboard import bundle
from tcpboard.board_port import BoardPort
from tcpboard.board_program import BoardProgram

PATIENCE = 120  # seconds; only a failing test waits this long
PAGE_PATIENCE_MS = 60_000  # of board time, which a busy host can make ten times slower
ETH_P_ALL = 3


class Driven:
    """A subclass gives `port`, `network`, `settings` (its board file), `emulated` and now_ms()."""

    allow_misuse = allow_crash = False
    profile = _repl = None
    resident = False

    @property
    def variant(self):
        return bundle.variant_for(self.settings, self.profile)

    @property
    def is_esp32(self):
        return self.settings.chip.upper().startswith("ESP32")

    @property
    def repl(self):
        self._repl = self._repl or BoardPort(self.port, soft_reset=False, timeout=PATIENCE)
        return self._repl

    def release_port(self):
        if self._repl:
            self._repl.close()
            self._repl = None
        return self.port

    def bring_up(self, interrupt=True, portable=False, static=True):
        wires = self.settings
        reset, edge = (None if pin is None else f"Pin({pin})" for pin in (wires.reset, wires.interrupt))
        pins = f"sck=Pin({wires.sck}), mosi=Pin({wires.mosi}), miso=Pin({wires.miso})"
        self.exec(f"""
            import tcp
            from machine import SPI, Pin
            spi = SPI({wires.spi}, {wires.baudrate}, {pins})
            nic = tcp.W5500(spi, Pin({wires.cs}), {reset}, {edge if interrupt else None}, portable={portable})
            if {self.resident}:
                nic.config(resident=True)
            nic.active(True)
            if {static}:
                nic.ifconfig(("{BOARD_ADDRESS}", "255.255.255.0", "{HOST_ADDRESS}", "{HOST_ADDRESS}"))
            tcp.install()
            import socket
            TIMER = {0 if self.is_esp32 else -1}  # the id of one for the program
        """)
        return self

    def stand_in_for_wifi(self):
        """On an ESP32, a library that asks network.WLAN whether it is online would start the radio's driver."""
        if self.is_esp32:
            self.exec("import sys\nfrom tcp import network\nsys.modules['network'] = network")

    def translated(self, source):
        source = textwrap.dedent(source)
        return library.as_built(source, self.variant) if self.profile else source

    def exec(self, source, timeout=PATIENCE):
        return self.repl.exec(self.translated(source), timeout)

    def eval(self, expression):
        return self.repl.eval(self.translated(expression), PATIENCE)

    def start(self, source):
        return BoardProgram(self.repl, self.translated(source))

    def connect(self, port):
        return self.network.connect((BOARD_ADDRESS, port), PATIENCE)

    def sleep(self, milliseconds):
        end = self.now_ms() + milliseconds
        while self.now_ms() < end:
            time.sleep(0.02)

    def next_numbers(self, send):
        """Return the sequence and acknowledgement numbers of the data that `send()` makes Linux send."""
        with self.network.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)) as wire:
            send()
            while True:
                frame = Ether(wire.recv(2000))
                if TCP in frame and frame[IP].src == HOST_ADDRESS and Raw in frame:
                    return frame[TCP].seq, frame[TCP].ack

    def status_page(self):
        """Return the page, as soon as the board serves it."""
        deadline = self.now_ms() + PAGE_PATIENCE_MS
        while self.now_ms() < deadline:
            with contextlib.suppress(OSError), self.connect(80) as server:
                server.sendall(b"GET / HTTP/1.0\r\n\r\n")
                return server.makefile("rb").read().decode()
            time.sleep(0.2)
        pytest.fail("the board serves no status page")

    def heap(self):
        for _ in range(2):  # a command's own code splits the heap, and the one before it may still be held
            self.exec("import gc, micropython; gc.collect()")
        report = self.exec("gc.collect(); micropython.mem_info()")
        free, blocks = re.search(r"free: (\d+).*max free sz: (\d+)", report, re.DOTALL).groups()
        untaken = re.search(r"max new split: (\d+)", report)  # of an ESP32's heap, which grows
        return int(free), max(int(blocks) * 16, int(untaken[1]) if untaken else 0)
