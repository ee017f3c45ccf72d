"""Copy the library onto a board, start it, and print its address.

Only changed files are copied. If the board has no main.py, it gets one that serves a status page.
Your own main.py and boot.py are left alone.
"""

import argparse
import dataclasses
import ipaddress
import itertools
import time

from .. import boards, bundle, slots, standard_modules, tracebacks
from ..board_files import BoardFiles, digest
from ..board_port import BoardError, BoardPort, add_port_argument
from ..board_program import load
from ..compiler import PROFILES, Variant
from ..errors import ToolError
from ..firmware_check import TESTED, Firmware

# Whatever else is in these places is stale, and a stale .py would hide the .mpy beside it.
_PROGRAMS = [f"lib/{name}.{kind}" for name in ("tcp_status", "tcp_boot") for kind in ("py", "mpy")]
OURS = ("lib/tcp", "lib/tcp_examples", "lib/tcp_status", *_PROGRAMS, bundle.BOARD_FILE)
SHADOWS = ("tcp", "tcp.py", "tcp.mpy")  # found before /lib
EARLIER_MAINS = ("d0662be79b1cdf99",)  # the digests of the default main.py of earlier releases
NO_LINK, NO_ADDRESS, READY = range(3)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_argument(parser)
    parser.add_argument("--board", help=f"{', '.join(boards.names())}, or your own file (default: as last flashed)")
    parser.add_argument(
        "--profile", choices=PROFILES, help="small leaves more heap, and is slower (default: as last flashed)"
    )
    parser.add_argument("--address", metavar="A.B.C.D/N", help="a fixed address and prefix length, in place of DHCP")
    parser.add_argument("--gateway", metavar="A.B.C.D", help="with --address: the router, also used for DNS")
    parser.add_argument(
        "--resident",
        action=argparse.BooleanOptionalAction,
        help="keep all code in RAM: less heap, and no pauses to load it (default: as in the board file)",
    )
    parser.add_argument("--replace-main", action="store_true", help="install the default main.py; yours is renamed")
    parser.add_argument("--source", action="store_true", help="copy source, so that tracebacks have line numbers")
    parser.add_argument("--stock-viper", action="store_true", help="on ARM, have mpy-cross compile the viper code")
    parser.add_argument("--wait", type=float, default=10, metavar="SECONDS", help="for an address (default: 10)")


def run(arguments: argparse.Namespace) -> int:
    board = boards.load(arguments.board) if arguments.board else None
    ifconfig = parse_address(arguments.address, arguments.gateway)
    with BoardPort(arguments.port) as port:
        firmware = Firmware.ask(port)
        firmware.check_version()
        if not arguments.source:
            firmware.check_mpy_version()
        print(f"{port.port}: {firmware}")
        if firmware.version[:2] != TESTED:
            print(f"The library is tested on v{TESTED[0]}.{TESTED[1]} only.")
        files = BoardFiles(port)
        present = files.digests(*OURS)
        board = board or last_flashed(files, present)
        firmware.check_board(board)
        if shadow := next(iter(files.digests(*SHADOWS)), None):
            raise ToolError(f"/{shadow} on the board would hide the library.", "Rename or remove it, and flash again.")
        if not firmware.architecture:
            print("This firmware cannot load the compiled library, so it gets the source, which is slower to import.")
        board = dataclasses.replace(board, ifconfig=ifconfig or board.ifconfig)
        if arguments.resident is not None:
            board = dataclasses.replace(board, resident=arguments.resident)
        architecture = None if arguments.source else firmware.architecture
        profile = arguments.profile or last_profile(files) or suitable_profile(firmware)
        stock_viper = bool(architecture and Variant(profile, architecture).own_code) and (
            arguments.stock_viper or not has_known_objects(port)
        )
        summary = update(files, present, bundle.board_files(board, architecture, profile, stock_viper))
        kind = f"{profile} profile, {architecture}" if architecture else "source"
        print(f"{board.title}, {kind}{', resident' if board.resident else ''}: {summary}")
        standard_modules.install(port, files)  # only now, since boot.py may get a line that needs the library
        return start(port, install_main(files, arguments.replace_main), arguments.wait)


def parse_address(address: str | None, gateway: str | None) -> boards.Ifconfig | None:
    if not address and not gateway:
        return None
    cure = "Write it as in: --address 192.168.1.50/24 --gateway 192.168.1.1"
    if not address or "/" not in address:
        raise ToolError("--address needs an address and a prefix length.", cure)
    try:
        interface = ipaddress.IPv4Interface(address.strip())
        router = ipaddress.IPv4Address((gateway or "0.0.0.0").strip())
    except ValueError as error:
        raise ToolError(f"That is not an IPv4 address: {error}.", cure) from None
    host, network = interface.ip, interface.network
    at_edge = network.prefixlen < 31 and host in (network.network_address, network.broadcast_address)
    if at_edge or host.is_multicast or host.is_loopback or host.is_unspecified:
        raise ToolError(f"A board cannot have the address {interface}.", cure)
    if gateway and (router not in network or router == host):
        raise ToolError(f"The gateway {router} must be another host in {network}.", cure)
    return str(host), str(network.netmask), str(router), str(router)


def last_flashed(files: BoardFiles, present: dict[str, str]) -> boards.Board:
    if bundle.BOARD_FILE not in present:
        raise ToolError("Which board is this?", f"Name it with --board (make: BOARD=):\n{boards.listing()}")
    return boards.parse(files.read(bundle.BOARD_FILE), f"/{bundle.BOARD_FILE}")


def last_profile(files: BoardFiles) -> str | None:
    names = slots.find(files, bundle.NAMES_FILE)
    return tracebacks.profile_of(files.read(names, 40)) if names else None


def suitable_profile(firmware: Firmware) -> str:
    if not firmware.is_cramped:
        return bundle.DEFAULT_PROFILE
    print("This firmware has less heap than most, so it gets the small profile, with which TLS fits. (See --profile.)")
    return "small"


def has_known_objects(port: BoardPort) -> bool:
    """Run the check that the build's own machine code makes as it loads."""
    load(port, "bind_thumb")
    try:
        port.exec("WANTED = [0]; _bind(0)")
    except BoardError:
        print("This firmware lays its objects out in a new way, so it gets stock viper, which is larger and slower.")
        return False
    return True


def update(files: BoardFiles, present: dict[str, str], wanted: dict[str, bytes]) -> str:
    changed = {path: content for path, content in wanted.items() if present.get(path) != digest(content)}
    stale = [path for path in present if path not in wanted]
    for path in stale:  # first, to make room
        files.remove(path)
    files.write_all(changed)
    return f"{len(changed)} copied, {len(wanted) - len(changed)} unchanged, {len(stale)} removed"


def install_main(files: BoardFiles, replace: bool) -> bool:
    """Return whether main.py is now the default one."""
    found = files.digests("main.py").get("main.py")
    if found == digest(bundle.main_program()):
        return True
    if found in EARLIER_MAINS:
        found = None  # not the user's: there is nothing to keep
    if found and not replace:
        print("Kept your main.py; `import tcp; tcp.start()` there brings up the network. (See --replace-main.)")
        return False
    if found:
        backup = next(name for n in itertools.count(1) if not files.digests(name := f"main.py.{n}"))
        files.rename("main.py", backup)
        print(f"Your main.py is now {backup}.")
    files.write("main.py", bundle.main_program())
    return True


def start(port: BoardPort, default_main: bool, wait: float) -> int:
    """Start the network and report on it. The default program keeps running; the user's own is restarted."""
    port.enter_raw_repl(soft_reset=True)
    try:
        port.exec(bundle.main_program() if default_main else "import tcp; nic = tcp.start(wait=0)")
        deadline = time.monotonic() + wait
        while (status := port.eval("nic.status()")) != READY and time.monotonic() < deadline:
            time.sleep(0.2)
        address = port.eval("nic.ifconfig()[0]")
    except BoardError as error:
        reason = (
            error.last_line if error.last_line.startswith(("OSError", "ValueError", "MemoryError")) else error.message
        )
        raise ToolError(
            f"The library is installed, but the network does not start. {reason}",
            "Check the board's name and its wiring (docs/boards.md), or run `tcpboard doctor`.",
        ) from None
    finally:
        if not default_main:
            port.restart()
    print(describe(status, address, default_main, wait))
    return 0


def describe(status: int, address: str, default_main: bool, wait: float) -> str:
    if status == READY:
        return f"The board is at http://{address}/" if default_main else f"With tcp.start() the board is at {address}"
    if status == NO_LINK:
        return "No address: there is no link. Plug the Ethernet cable into a switch or router; the board keeps trying."
    return (
        f"No address: the link is up, but no DHCP server gave one in {wait:g} s. The board keeps asking.\n"
        "Meanwhile it takes one in 169.254/16, as a PC does, and answers to micropython.local.\n"
        "On a network without DHCP, you can also give it one: tcpboard flash --address 192.168.1.50/24"
    )
