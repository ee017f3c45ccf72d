"""Starting a board that has just been flashed, and finding its address."""

import time
from dataclasses import dataclass

from . import bundle
from .board_port import BoardError, BoardPort
from .errors import ToolError

NO_LINK, NO_ADDRESS, READY = range(3)
PROBING_MS = 1000  # within which the board has probed for a fixed address
# It leaves no name among the program's.
OWN_INTERFACE = "'tcp' in __import__('sys').modules and __import__('tcp.debug.inside').debug.inside.active_interface()"


@dataclass(frozen=True)
class Outcome:
    message: str
    address: str = ""


def start(port: BoardPort, default_main: bool, wait: float, hostname: str) -> Outcome:
    port.enter_raw_repl(soft_reset=True)
    try:  # an interface that is not active checks the chip, and sends nothing
        port.exec(bundle.main_program() if default_main else "from tcp import network; network.WIZNET5K()")
    except BoardError as error:
        if not default_main:
            port.restart()
        is_plain = error.last_line.startswith(("OSError", "ValueError", "MemoryError"))
        reason = error.last_line if is_plain else error.message
        raise ToolError(
            f"The library is installed, but the network does not start. {reason}",
            "Check the board's name and its wiring (docs/boards.md), or run `tcpboard doctor`.",
        ) from None
    if not default_main:
        return _follow_own_main(port, wait)
    status, address = _await_address(port, "nic", time.monotonic() + wait)
    if status == READY:
        return Outcome(f"The board is at http://{address}/", address)
    return Outcome(why_no_address(status, wait, hostname))


def _follow_own_main(port: BoardPort, wait: float) -> Outcome:
    """Only the program knows the identity that the board will have, so it is the one to start the network.

    It runs undisturbed. A Ctrl-C between its active(True) and its config() would leave DHCP asking under the default.
    """
    port.restart()
    if wait <= 0:
        return Outcome("Your main.py is starting.")
    deadline = time.monotonic() + wait
    output = port.await_prompt(wait)
    port.enter_raw_repl(soft_reset=False)
    try:
        if not port.eval(f"bool({OWN_INTERFACE})"):
            return Outcome(_why_not_started(output, wait))
        status, address = _await_address(port, f"({OWN_INTERFACE})", deadline)
    except BoardError as error:  # the program may have filled the heap
        return Outcome(f"Your main.py runs, but the board could not be asked for its address: {error.last_line}")
    finally:
        if output is None:
            port.restart()
    if status == READY:
        return Outcome(f"With your main.py the board is at {address}", address)
    return Outcome(why_no_address(status, wait, ""))


def _why_not_started(output: str | None, wait: float) -> str:
    if output is None:
        return f"No address: your main.py has not started the network in {wait:g} s. (See --wait.)"
    _, traceback, rest = output.rpartition("Traceback (most recent call last):\n")
    if traceback:
        return f"No address: your main.py has failed.\n{traceback}{rest.partition('MicroPython v')[0].rstrip()}"
    return "No address: your main.py has ended, and has not started the network."


def _await_address(port: BoardPort, nic: str, deadline: float) -> tuple[int, str]:
    while port.eval(f"{nic}.status() != {READY} and not {nic}.status('conflict')") and time.monotonic() < deadline:
        time.sleep(0.2)
    if port.eval(f"{nic}.isconnected()"):
        port.exec(f"__import__('time').sleep_ms({PROBING_MS})")
    status, address, rival = port.eval(f"({nic}.status(), {nic}.ifconfig()[0], {nic}.status('conflict'))")
    if rival:
        raise conflict(address, rival)
    return status, address


def conflict(address: str, rival: str) -> ToolError:
    return ToolError(
        f"Another host has the board's address, {address}. Its MAC is {rival}.",
        "Give the board a free one with `tcpboard flash --address`, or move the other host.",
    )


def why_no_address(status: int, wait: float, hostname: str) -> str:
    if status == NO_LINK:
        return "No address: there is no link. Plug the Ethernet cable into a switch or router; the board keeps trying."
    answers = f", and answers to {hostname}.local" if hostname else ""
    return (
        f"No address: the link is up, but no DHCP server gave one in {wait:g} s. The board keeps asking.\n"
        f"Meanwhile it takes one in 169.254/16, as a PC does{answers}.\n"
        "On a network without DHCP, you can also give it one: tcpboard flash --address 192.168.1.50/24"
    )
