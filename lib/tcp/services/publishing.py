"""Giving DHCP and mDNS the board's name, and switching mDNS on and off. It runs under the engine's lock."""

from micropython import const

from ..core import engine
from ..core.counters import count
from ..ip import igmp
from ..udp import datagrams
from . import standby
from .state import MDNS_GROUP, MDNS_PORT, client, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Advert


def publish(hostname: str, answered: bool, adverts: "tuple[Advert, ...]") -> None:
    """Tell the DHCP server this name. If it is to be `answered`, hold it and the adverts by mDNS."""
    client.hostname = hostname
    if not answered:
        hostname, adverts = "", ()
    if hostname == responder.hostname and adverts == responder.adverts:
        return
    if responder.held:
        try:
            standby.run_mdns((hostname, adverts))
        except engine.SHORTAGES:
            count("mdns_no_goodbye")
    if hostname and not responder.hostname:
        datagrams.services[MDNS_PORT] = standby.hear_mdns
        igmp.join(MDNS_GROUP)
    if hostname != responder.hostname:
        responder.host_conflicts = responder.advert_conflicts = 0
    responder.inbox.clear()
    responder.hostname, responder.adverts, responder.retry_at = hostname, adverts, 0
    standby.probe_again()
    if not hostname:
        datagrams.services.pop(MDNS_PORT, None)
        igmp.leave(MDNS_GROUP)
