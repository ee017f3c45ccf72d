"""What DHCP and mDNS remember. It outlasts their code, which need be in RAM only for each step."""

from micropython import const

from ..core import clock, engine
from ..ip import arp, host
from .dhcp_options import ADDRESS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dns_sd import Listing

    Datagram = tuple[bytes, bytes, int, bytes]  # the payload, its sender's address and port, and where it was sent
    Terms = dict[int, bytes]  # of an offer or a lease: DHCP options by their code
    Reply = tuple[bytes, int, Terms]  # of a DHCP server: its xid, kind and terms, which are empty if of no use
    Advert = tuple[bytes, bytes, int, bytes]  # a service's instance label or b"", its type, port and TXT data

DHCP_PORT = const(68)
MDNS_PORT = const(5353)
MDNS_TTL = const(255)  # RFC 6762 section 11
MDNS_GROUP = b"\xe0\0\0\xfb"
HOST_TTL = const(120)  # RFC 6762 section 10
FIRST_PHASE = const(0)  # from which either service starts over
ANNOUNCING = const(4)  # the phase of a claim once its probes are over
# DHCP's other phases. From BOUND on, messages come from the leased address.
SELECTING = const(1)
REQUESTING = const(2)
PROBING = const(3)
REBOOTING = const(4)
BOUND = const(5)
EXTENDING = const(6)  # RENEWING, and after T2 REBINDING


class _Dhcp:
    """Every attribute is set here. One that came later would make its table grow amid code, and split the heap."""

    def __init__(self) -> None:
        self.hostname = ""
        self.phase = FIRST_PHASE
        self.due: "int | None" = None  # clock.now, of the next step
        self.inbox: "list[Datagram]" = []
        self.retry_at = 0  # clock.seconds, after work that was cut short
        self.vendor = b""  # its class, for option 60
        self.asked = b""  # the codes of the options that the program wants
        self.outdated = False  # these or the hostname have changed since the last request
        self.xid = b""  # of the exchange that awaits a reply
        self.replies: "list[Reply]" = []  # read, and kept until the client's code has loaded
        self.tries = 0
        self.refusals = 0  # NAKs in a row
        self.began = self.asked_at = self.leased_at = self.ends_at = 0  # clock.seconds
        self.offer: "Terms | None" = None
        self.contested = False  # another host has the address that is offered
        self.lease: "Terms | None" = None
        self.dns: "tuple[bytes, ...]" = ()  # as last set from a lease: servers that the program chose are left alone


class _Mdns:
    """Its first five attributes are as DHCP's. With `phase` and the next three, it is the claim to the host's name."""

    def __init__(self) -> None:
        self.hostname = ""
        self.phase = FIRST_PHASE
        self.due: "int | None" = None
        self.inbox: "list[Datagram]" = []
        self.retry_at = 0
        self.held = b""  # the name in wire form, once it has been probed for
        self.step_at = 0  # clock.now
        self.conflicts = 0  # which give the name a number
        self.adverts: "tuple[Listing, ...]" = ()
        self.own_words: "tuple[bytes, ...]" = ()  # a message with none of these is about others
        self.keep_until: "int | None" = None  # clock.seconds, when the code may leave RAM; None once it has
        self.multicast_at: "dict[int, int]" = {}  # clock.now, by a record's place among the board's
        self.heard = self.heard_at = 0  # messages in close succession, and clock.seconds of the last


if TYPE_CHECKING:
    Service = _Dhcp | _Mdns
    Claim = _Mdns | Listing  # a name that mDNS is to hold

client = _Dhcp()
responder = _Mdns()
del _Dhcp.__init__, _Mdns.__init__  # their code has done its job


def drop_lease() -> None:
    host.configure(host.ANY, host.ANY, host.ANY)
    if host.dns is client.dns:
        host.dns = ()
    client.lease = None


def watch_offer() -> None:
    """Sees each ARP packet while an offer is probed for."""
    if client.offer and arp.contests(client.offer[ADDRESS]):
        client.contested, client.due = True, clock.now
        engine.wake_in(0)
