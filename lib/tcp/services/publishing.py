"""Giving DHCP and mDNS the board's name, and switching mDNS on and off. It runs under the engine's lock."""

from micropython import const

from ..core import clock, engine, features
from ..core.counters import count
from ..ip import host, igmp
from ..udp import datagrams
from . import standby
from .state import ANNOUNCING, MDNS_GROUP, MDNS_PORT, client, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dns_sd import Listing
    from .state import Advert, Claim


def _listing(advert: "Advert", is_renamed: bool) -> "Listing":
    """Return the claim that this advert has, or else a new one. One with no name of its own follows the host's."""
    instance, service = advert[:2]
    for listing in responder.adverts:
        if (listing.instance, listing.service) == (instance, service) and (instance or not is_renamed):
            return listing
    with features.importing():
        from .dns_sd import Listing

    return Listing(*advert)


def _say_goodbye(leaving: "list[Claim]") -> None:
    if any(claim.held for claim in leaving):
        try:
            standby.run_mdns(leaving)
        except engine.SHORTAGES:
            count("mdns_no_goodbye")


def _rename(hostname: str) -> None:
    if not responder.hostname:
        datagrams.services[MDNS_PORT] = standby.hear_mdns
        igmp.join(MDNS_GROUP)
    responder.inbox.clear()
    responder.hostname, responder.conflicts, responder.retry_at = hostname, 0, 0
    standby.probe_again()
    if not hostname:
        datagrams.services.pop(MDNS_PORT, None)
        igmp.leave(MDNS_GROUP)
        if host.ipv6:
            from . import mdns_ipv6

            mdns_ipv6.listen(False)


def publish(hostname: str, answered: bool, adverts: "tuple[Advert, ...]") -> None:
    """Tell the DHCP server this name. If it is to be `answered`, hold it and the adverts by mDNS."""
    client.hostname = hostname
    if not answered:
        hostname, adverts = "", ()
    is_renamed = hostname != responder.hostname
    listings = tuple(_listing(advert, is_renamed) for advert in adverts)
    leaving: "list[Claim]" = [each for each in responder.adverts if each not in listings]
    _say_goodbye(leaving + [responder] if is_renamed else leaving)
    if is_renamed:
        _rename(hostname)
    responder.adverts = listings
    for listing, (_, _, port, text) in zip(listings, adverts):
        if (listing.port, listing.text) != (port, text):  # the name is still the board's (RFC 6762 section 8.4)
            listing.port, listing.text, listing.phase = port, text, min(listing.phase, ANNOUNCING)
        if listing.phase <= ANNOUNCING:
            responder.due = clock.now
            engine.wake_in(0)
