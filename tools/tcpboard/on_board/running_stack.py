"""For the commands that use the network interface of whatever program they interrupted."""

import time

import tcp
from tcp.debug import inside

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FIRST_SETTLED_STATE = 0x10  # those below are tentative


def running_interface() -> "Any":
    return inside.active_interface()


def start_again(nic: "Any", **identity: object) -> "Any":
    """Activate `nic` with its settings, or without one the interface of the board file."""
    if nic is None:
        return tcp.start(None, 0, **identity)
    if identity:
        nic.config(**identity)
    nic.active(True)
    return nic


def await_ipv6(nic: "Any", router_seconds: int, seconds: int) -> None:
    """Switch IPv6 on. Wait so long for a router, and with one so long for the addresses."""
    nic.ipconfig(autoconf6=True)
    for halves in range(2 * max(router_seconds, seconds)):
        if nic.ipconfig("gw6") == "::":
            if halves >= 2 * router_seconds:
                break
        elif all(state >= _FIRST_SETTLED_STATE for _, state, _, _ in nic.ipconfig("addr6")):
            break
        time.sleep_ms(500)


def conflict_of(nic: "Any") -> "str | None":
    rival = nic.status("conflict")
    return rival if isinstance(rival, str) else None  # an earlier release gives its status


def await_address(nic: "Any", seconds: int) -> bool:
    for _ in range(10 * seconds):
        if nic.isconnected() or conflict_of(nic):
            break
        time.sleep_ms(100)
    return nic.isconnected()
