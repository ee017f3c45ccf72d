"""Find out why a board is not on the network.

It checks, in order, the firmware, the W5500, the SPI bus, the link, DHCP, the gateway and DNS, and says what to do
about the first that fails. If the network has an IPv6 router, it shows the board's IPv6 addresses too. The board's
program is interrupted, and restarted afterwards.
"""

import argparse
import re

from .. import boards
from ..board_port import BoardError, BoardPort, add_port_argument
from ..board_program import load
from ..errors import ToolError
from ..firmware_check import Firmware
from ..first_start import OWN_INTERFACE, PROBING_MS, conflict

VERSION = 0x04
PSRAM_HEAP = 1_000_000  # bytes; no chip has as many of its own
CLOCKS_MHZ = (1, 4, 8, 12, 16, 20, 24, 27, 32)  # the W5500 is guaranteed up to 33.3
LINK, MEGABITS_100, FULL_DUPLEX = 1, 2, 4  # bits of PHYCFGR
NOWHERE = "0.0.0.0"
NO_ROUTER = "::"
DUPLICATE = 0x40  # the state of an IPv6 address
ROUTER_SECONDS = 3  # for an IPv6 router that nobody has asked about
AF_INET6 = 10
DHCP_IS_ON = "nic.ipconfig('dhcp4')"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_argument(parser)
    parser.add_argument("--name", default="example.com", help="the name to look up (default: example.com)")
    parser.add_argument("--wait", type=int, default=15, metavar="SECONDS", help="for a link or a lease (default: 15)")
    parser.add_argument("--ipv6", action="store_true", help="require IPv6, in place of DHCP and the IPv4 gateway")


def run(arguments: argparse.Namespace) -> int:
    with BoardPort(arguments.port, soft_reset=False) as port:
        try:
            identity = identity_in_use(port)
            port.enter_raw_repl(soft_reset=True)
            return Doctor(port, arguments.name, arguments.wait, arguments.ipv6, identity).examine()
        finally:
            port.restart()


def identity_in_use(port: BoardPort) -> dict[str, object]:
    """Return the MAC and the name that the board's program has given it, so that nothing is sent under others."""
    try:
        nic = f"({OWN_INTERFACE})"
        return dict(port.eval(f"{nic} and [(name, {nic}.config(name)) for name in ('mac', 'hostname')]") or ())
    except BoardError:
        return {}


class Doctor:
    """Each step returns what it found, or raises a ToolError with the cure."""

    def __init__(
        self, port: BoardPort, name: str, wait: int, ipv6_only: bool = False, identity: dict[str, object] | None = None
    ) -> None:
        self.identity = identity or {}
        self.port = port
        self.name = name
        self.wait = wait
        self.ipv6_only = ipv6_only

    def examine(self) -> int:
        steps = {
            "Firmware": self.firmware,
            "Chip": self.chip,
            "SPI bus": self.bus,
            "Link": self.link,
            "IPv6": self.ipv6,
            **({} if self.ipv6_only else {"DHCP": self.dhcp, "Gateway": self.gateway}),
            "DNS": self.dns,
        }
        for title, step in steps.items():
            try:
                if found := step():
                    print(f"ok      {title:10}{found}", flush=True)
            except ToolError as error:
                print(f"FAILED  {title:10}{error.message}\n\n{error.cure}".rstrip())
                return 1
        return 0

    def firmware(self) -> str:
        firmware = Firmware.ask(self.port)
        firmware.check_version()
        try:
            self.port.exec("import tcp_board")
            load(self.port, "running_stack")
        except BoardError as error:
            raise ToolError(f"The library does not load. {error.last_line}", "Run: tcpboard flash --board NAME")
        version = self.port.eval("getattr(tcp, '__version__', '0.1.0')")  # which did not say
        return f"{firmware}, with tcp {version}{self._unused_psram()}"

    def _unused_psram(self) -> str:
        """It is no fault of the network's, so the other steps go on."""
        kind, chip = self.port.eval("[getattr(tcp_board, name, '') for name in ('PSRAM', 'CHIP')]")
        self.port.exec("import gc")
        if not kind or self.port.eval("gc.mem_free() + gc.mem_alloc()") >= PSRAM_HEAP:
            return ""
        return (
            f"\nnote    {'PSRAM':10}This board has {kind} PSRAM, but the firmware finds none. "
            f"Install the image {boards.psram_image(chip, kind)}."
        )

    def chip(self) -> str:
        self.port.exec("nic = running_interface()\nif nic: nic.active(False)")  # boot.py may have started one
        pins = self.port.eval("[(n, getattr(tcp_board, n)) for n in ('SCK', 'MOSI', 'MISO', 'CS', 'RESET')]")
        wires = ", ".join(f"{name} {pin}" for name, pin in pins if pin is not None)
        try:
            load(self.port, "doctor_chip")
            version = self.port.eval("find_chip()")
        except BoardError as error:
            raise ToolError(f"This board cannot use {wires}. {error.last_line}", "Flash it with the right --board.")
        if version == VERSION:
            return f"a W5500 answers on {wires}, in SPI mode {self.port.eval('mode')}"
        causes = {
            0x00: "MISO stays low: the chip has no power or is held in reset, or a wire is off.",
            0xFF: "MISO stays high: the chip is not selected, or a wire is off.",
        }
        raise ToolError(
            f"Its version register reads 0x{version:02x}, not 0x{VERSION:02x}.",
            causes.get(version, "This is another chip, such as a W5100S or W6100, or the wires are noisy.")
            + f"\nCheck 3V3 and GND, and that the wires are {wires}. If they differ, flash with another --board.",
        )

    def _set_clock(self, hz: int) -> int:
        found = re.search(r"baudrate=(\d+)", self.port.eval(f"set_clock({hz})"))
        return int(found[1]) if found else hz

    def bus(self) -> str:
        asked = self.port.eval("tcp_board.BAUDRATE")
        configured, fastest = self._set_clock(asked), 0
        for hz in sorted({asked, *(megahertz * 10**6 for megahertz in CLOCKS_MHZ)}):
            if (actual := self._set_clock(hz)) > fastest:
                if not self.port.eval("memory_holds()"):
                    break
                fastest = actual
        self.port.eval("reset_chip()")  # a garbled write may have gone anywhere
        if fastest >= configured:
            return f"the memory test passes up to {fastest / 1e6:.3g} MHz; the stack uses {configured / 1e6:.3g} MHz"
        cure = "Use wires under 10 cm, with a ground wire beside them, and a supply that gives the chip 150 mA."
        if not fastest:
            raise ToolError("The memory test fails at every clock.", cure)
        raise ToolError(
            f"The memory test passes only up to {fastest / 1e6:.3g} MHz; the stack uses {configured / 1e6:.3g} MHz.",
            f"{cure}\nOr set BAUDRATE = {fastest:_} in a copy of the board file, and flash with --board FILE.",
        )

    def link(self) -> str:
        state = self.port.eval(f"await_link({self.wait})", timeout=None)
        if not state & LINK:
            raise ToolError(
                f"There is none after {self.wait} s.",
                "Plug the cable into a switch or router that is on. If the socket's lights stay dark, try another\n"
                "cable, and a port that can do 10 or 100 Mbit/s.",
            )
        return f"{100 if state & MEGABITS_100 else 10} Mbit/s, {'full' if state & FULL_DUPLEX else 'half'} duplex"

    def ipv6(self) -> str:
        """Unless IPv6 was asked for, its faults are not the board's trouble, and nothing is said."""
        self.port.exec(f"nic = start_again(nic, **{self.identity!r})")
        try:
            return self._find_ipv6_router(self.wait if self.ipv6_only else min(self.wait, ROUTER_SECONDS))
        except ToolError:
            if self.ipv6_only:
                raise
            return ""

    def _find_ipv6_router(self, seconds: int) -> str:
        self.port.exec(f"await_ipv6(nic, {seconds}, {self.wait})", timeout=None)
        rows, router, self._dns = self.port.eval("[nic.ipconfig(name) for name in ('addr6', 'gw6', 'dns')]")
        if taken := [address for address, state, *_ in rows if state == DUPLICATE]:
            raise ToolError(f"Another host has {taken[0]}.", "Change the fixed address, or else nic.config(mac=).")
        addresses = [address for address, *_ in rows]
        if router == NO_ROUTER:
            raise ToolError(
                f"No router advertised itself in {seconds} s, so the board has only {' and '.join(addresses)}.",
                "Switch on IPv6 router advertisements in the router.",
            )
        if len(addresses) == 1:
            raise ToolError(
                f"{router} offers no /64 prefix for autoconfiguration.",
                "Switch on SLAAC in the router, or use nic.ipconfig(addr6=). There is no DHCPv6.",
            )
        answers = "answers" if self.port.eval(f"tcp.debug.ping({router!r}, 2)") else "does not answer"
        return f"{', '.join(addresses)}; the router {router} {answers} pings"

    def dhcp(self) -> str:
        self.port.exec(f"await_address(nic, {self.wait}); time.sleep_ms({PROBING_MS})", timeout=None)
        if rival := self.port.eval("conflict_of(nic)"):
            raise conflict(self.port.eval("nic.ifconfig()[0]"), rival)
        if not self.port.eval("nic.isconnected()"):
            heard = self.port.eval("tcp.counters().get('frames_received', 0)")
            raise ToolError(
                f"No server gave an address in {self.wait} s; {heard} frames were received.",
                "Check that the network has a DHCP server with a free address; a PC's own port has none.\n"
                "Or give the board an address: tcpboard flash --address 192.168.1.50/24 --gateway 192.168.1.1",
            )
        address, mask, self._gateway, self._dns = self.port.eval("nic.ifconfig()")
        return f"{'leased' if self.port.eval(DHCP_IS_ON) else 'not used; the address is'} {address}, mask {mask}"

    def gateway(self) -> str:
        if self._gateway == NOWHERE:
            raise ToolError(
                "There is none, so the board reaches only its own network.",
                "If it needs more, flash with --address and --gateway, or have the DHCP server name a router.",
            )
        if self.port.eval(f"tcp.debug.ping({self._gateway!r}, 3)"):
            return f"{self._gateway} answers pings"
        if f"{self._gateway} " in self.port.exec("tcp.debug.arp()"):
            return f"{self._gateway} answers ARP, but not pings"
        raise ToolError(
            f"{self._gateway} answers neither pings nor ARP.",
            "Check that this is the router's address, and that the board is plugged into the router's network.",
        )

    def dns(self) -> str:
        if self._dns == NOWHERE:
            raise ToolError("There is no server.", "Give one as the last address of nic.ifconfig(), or by DHCP.")
        try:
            arguments = self.name, 80, AF_INET6 if self.ipv6_only else 0
            address = self.port.eval(f"__import__('tcp.socket').socket.getaddrinfo{arguments}[0][-1][0]")
        except BoardError as error:
            raise ToolError(
                f"{self._dns} gave no address for {self.name}. {error.last_line}",
                f"Try `nslookup {self.name} {self._dns}` on a PC. If that fails too, the server or the name is wrong.\n"
                "On a network without the Internet, ask for a local name with --name.",
            )
        return f"{self._dns} says that {self.name} is {address}"
