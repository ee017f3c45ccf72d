"""Telling from an ARP packet that an address is taken (RFC 5227 section 2.1.1, RFC 3927 section 2.2.1)."""

from ..core import clock, engine
from ..ip import host
from ..ip.arp import SENDER, SENDER_MAC, TARGET
from ..ip.paths import ADDRESS_BYTES
from ..link import ethernet
from ..wire.frames import incoming
from .state import ADDRESS, client


def contests(address: bytes) -> bool:
    """Say whether the packet that has arrived is from another host that has the address, or also probes for it."""
    sender, target = incoming[SENDER : SENDER + ADDRESS_BYTES], incoming[TARGET : TARGET + ADDRESS_BYTES]
    rival_probe = sender == host.ANY and target == address != host.address
    return (sender == address or rival_probe) and incoming[SENDER_MAC:SENDER] != ethernet.mac


def watch_offer() -> None:
    """For DHCP, whose own code is out of RAM between its probes."""
    if client.offer and contests(client.offer[ADDRESS]):
        client.contested, client.due = True, clock.now
        engine.wake_in(0)
