"""What is measured: a stack on an emulated or a real board, under one set of conditions."""

import contextlib
import functools
import ipaddress
import socket
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .. import bundle
from ..board_port import BoardPort
from ..emulator import EmulatedBoard
from ..errors import ToolError
from ..namespace import BOARD_ADDRESS, Namespace
from ..streams import OpenSocket
from . import web
from .servers import Servers, serving

STACKS = TCP, RESIDENT, SMALL, LWIP = "tcp", "tcp resident", "tcp small", "lwIP"  # as in saved files
PROFILES = {"fast": TCP, "small": SMALL}
HOST_IPV6, BOARD_IPV6 = "2001:db8::1", "2001:db8::2"
_USE_IPV6 = f"""
nic.ipconfig(addr6="{BOARD_IPV6}")
LISTEN_ON = "::"
__import__("time").sleep(4)  # while it looks for a duplicate
"""


@dataclass(frozen=True)
class Conditions:
    """Rows with equal conditions share one start of the board. `name` keeps apart those that must not."""

    name: str
    interrupt: bool = True
    portable: bool = False
    cable: tuple[str, ...] = ()  # control words of the emulator
    web: bool = False  # Microdot and a site are in flash
    ipv6: bool = False
    renewal_seconds: int = 0  # if not 0, the board boots as by default, and has a lease that is renewed so soon


@dataclass
class Bench:
    """A board at its REPL, with `bring_up` not yet run."""

    port: BoardPort
    address: str
    open_socket: OpenSocket
    bring_up: str
    emulator: EmulatedBoard | None = None
    servers: Servers | None = None
    is_ours: bool = True  # and not lwIP's firmware, which answers no mDNS on this chip


def _bring_up_tcp(conditions: Conditions, address: str, config: Mapping[str, int]) -> str:
    interrupt = "None if b.INTERRUPT is None else Pin(b.INTERRUPT)" if conditions.interrupt else "None"
    settings = f"nic.config(**{dict(config)})" if config else ""  # the call loads a module
    return f"""
import sys, tcp, tcp_board as b
from machine import SPI, Pin
for idle in (1, 0) if sys.platform == "rp2" else (0,):  # SPI mode 3 if it works, as in tcp.start()
    spi = SPI(b.SPI, b.BAUDRATE, polarity=idle, phase=idle, sck=Pin(b.SCK), mosi=Pin(b.MOSI), miso=Pin(b.MISO))
    try:
        nic = tcp.W5500(spi, Pin(b.CS), None if b.RESET is None else Pin(b.RESET), {interrupt}, {conditions.portable})
        break
    except OSError:
        if not idle:
            raise
{settings}
nic.active(True)
nic.ifconfig({_ifconfig(address)})
tcp.install()
"""


def _bring_up_lwip(conditions: Conditions, address: str) -> str:
    return f"""
import network
from machine import SPI, Pin
spi = SPI(0, 24_000_000, polarity=1, phase=1, sck=18, mosi=19, miso=16)
nic = network.WIZNET5K(spi, Pin(17), Pin(20){", Pin(21)" if conditions.interrupt else ""})
nic.active(True)
nic.ifconfig({"dhcp" if conditions.renewal_seconds else _ifconfig(address)!r})
"""


def _ifconfig(address: str) -> tuple[str, str, str, str]:
    interface = ipaddress.IPv4Interface(address)
    return str(interface.ip), str(interface.netmask), "0.0.0.0", "0.0.0.0"


@dataclass
class Emulated:
    stack: str
    firmware: Path
    files: Mapping[str, bytes] = field(default_factory=dict)
    config: Mapping[str, int] = field(default_factory=dict)
    where = "emulated"

    @contextlib.contextmanager
    def open(self, conditions: Conditions, run: int) -> Iterator[Bench]:
        address = f"{BOARD_ADDRESS}/24"
        if self.stack == LWIP:
            bring_up = _bring_up_lwip(conditions, address)
        elif conditions.renewal_seconds:
            bring_up = bundle.main_program().decode()
        else:
            bring_up = _bring_up_tcp(conditions, address, self.config)
        files = {**self.files, **(web.board_files() if conditions.web else {})}
        with Namespace() as network, EmulatedBoard(self.firmware, network, files, seed=run) as board:
            for word in conditions.cable:
                board.control(word)
            with BoardPort(board.port, soft_reset=False) as port:
                if conditions.ipv6:
                    command = network.command("ip", "address", "add", f"{HOST_IPV6}/64", "dev", "tap0", "nodad")
                    subprocess.run(command, check=True)
                    open_socket = functools.partial(network.socket, socket.AF_INET6)
                    yield Bench(port, BOARD_IPV6, open_socket, bring_up + _USE_IPV6, board)
                elif conditions.renewal_seconds:
                    with serving(network, conditions.renewal_seconds) as servers:
                        yield Bench(port, BOARD_ADDRESS, network.socket, bring_up, board, servers, self.stack != LWIP)
                else:
                    yield Bench(port, BOARD_ADDRESS, network.socket, bring_up, board)
            if self.stack != LWIP and (misuse := board.counts()["misuse"]):
                raise ToolError(f"The driver misused the W5500: {misuse}")


@dataclass
class Real:
    """A flashed board on the host's own network. `address` is as in "192.168.1.50/24"."""

    port: str
    address: str
    config: Mapping[str, int] = field(default_factory=dict)
    stack: str = TCP
    where = "real board"

    @contextlib.contextmanager
    def open(self, conditions: Conditions, run: int) -> Iterator[Bench]:
        with BoardPort(self.port) as port:
            bring_up = _bring_up_tcp(conditions, self.address, self.config)
            yield Bench(port, self.address.partition("/")[0], socket.socket, bring_up)


Target = Emulated | Real
