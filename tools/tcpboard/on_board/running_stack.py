"""For the commands that use the network interface of whatever program they interrupted."""

import time

import tcp
from tcp.debug import inside

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def running_interface() -> "Any":
    return inside.active_interface()


def start_again(nic: "Any") -> "Any":
    """Activate `nic` with its settings, or without one the interface of the board file."""
    if nic is None:
        return tcp.start(wait=0)
    nic.active(True)
    return nic


def await_address(nic: "Any", seconds: int) -> bool:
    for _ in range(10 * seconds):
        if nic.isconnected():
            break
        time.sleep_ms(100)
    return nic.isconnected()
