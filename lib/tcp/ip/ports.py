"""What TCP and UDP share in choosing a socket's own end."""

import os

from micropython import const

from . import host
from .paths import LOCAL, local_address, set_address

_FIRST_EPHEMERAL = const(0xC000)


def random_port() -> int:
    """RFC 6056 section 3.3.1."""
    return int.from_bytes(os.urandom(2), "big") | _FIRST_EPHEMERAL


def follow_address(path: bytearray) -> None:
    """The host's address has changed. As with lwIP, a socket that was bound to an earlier one moves along."""
    local = local_address(path)
    if host.address != host.ANY and local[0] and not (host.is_own(local) or host.is_group(local)):
        set_address(path, LOCAL, host.address)
