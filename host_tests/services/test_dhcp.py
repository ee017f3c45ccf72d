"""The DHCP client against a scripted server, on a virtual clock."""

import errno
from itertools import pairwise

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether

from support.scripted import BOARD_MAC, PEER, PEER_MAC

DISCOVER, OFFER, REQUEST, DECLINE, ACK, NAK = range(1, 7)
LEASED, OTHER, NONE, EVERYONE = "192.0.2.50", "192.0.2.51", "0.0.0.0", "255.255.255.255"
HOUR, DAY, FOR_EVER = 3600, 86400, 0xFFFFFFFF
BEFORE_WRAP = (1 << 30) - 5000


def options_of(frame):
    return {option[0]: option[1] for option in frame[DHCP].options if isinstance(option, tuple)}


def kind_of(frame):
    return options_of(frame)["message-type"]


class Server:
    """Grants `address`, and refuses any other. `heard` has the client's messages, and `arps` its ARP requests."""

    address = LEASED
    silent = False
    occupied = ()

    def __init__(self, stack, **options):
        self.options = {
            "server_id": PEER,
            "lease_time": HOUR,
            "subnet_mask": "255.255.255.0",
            "router": PEER,
            "name_server": "192.0.2.53",
        } | options
        self.heard, self.arps = [], []
        self.stack = stack
        stack.answer_arp(False)
        stack.responder(self.respond)

    def reply(self, request, kind, raw_options=None, **fields):
        options = [("message-type", kind), *(item for item in self.options.items() if item[1] is not None), "end"]
        fields = {"op": 2, "xid": request[BOOTP].xid, "chaddr": request.chaddr, "yiaddr": self.address} | fields
        to = EVERYONE if kind == NAK or request[BOOTP].flags else self.address
        packet = IP(src=PEER, dst=to) / UDP(sport=67, dport=68)
        if raw_options:
            return packet / BOOTP(**fields, options=b"\x63\x82\x53\x63" + raw_options)
        return packet / BOOTP(**fields) / DHCP(options=options)

    def respond(self, frame):
        if ARP in frame:
            self.arps.append(frame)
            if frame.op == 1 and frame.pdst in (PEER, *self.occupied):
                answer = ARP(op=2, hwsrc=PEER_MAC, psrc=frame.pdst, hwdst=BOARD_MAC, pdst=frame.psrc)
                return [Ether(src=PEER_MAC, dst=BOARD_MAC) / answer]
        elif DHCP in frame:
            self.heard.append(frame)
            if not self.silent and kind_of(frame) != DECLINE:
                wanted = options_of(frame).get("requested_addr", frame.ciaddr)
                kind = OFFER if kind_of(frame) == DISCOVER else ACK if wanted == self.address else NAK
                return [self.reply(frame, kind)]
        return None

    def take(self):
        heard, self.heard = self.heard, []
        return heard


@pytest.fixture
def serve(make_stack):
    def start(bound=True, now=BEFORE_WRAP, config=None, **options):
        stack = make_stack(address=None, now=now, config=config)
        server = Server(stack, **options)
        server.silent = not bound
        stack.advance(seconds=1)
        if bound:
            assert address_of(stack) == LEASED
            server.began = server.take()[-1].time
        return stack, server

    return start


def address_of(stack):
    return stack.eval("nic.ifconfig()[0]")


def replug(stack):
    stack.cable(False)
    stack.advance(seconds=1)
    assert stack.eval("nic.status()") == 0
    stack.cable(True)
    stack.advance(seconds=2)


def test_the_first_lease(make_stack):
    stack = make_stack(address=None, config={"hostname": "kitchen"})
    server = Server(stack)
    assert stack.eval("nic.status(), nic.ipconfig('has_dhcp4')") == (1, False)
    stack.advance(seconds=5)
    assert stack.eval("nic.status(), nic.ipconfig('has_dhcp4')") == (2, True)
    assert stack.eval("nic.ifconfig()") == (LEASED, "255.255.255.0", PEER, "192.0.2.53")
    discover, request = server.heard
    for frame in server.heard:
        assert (frame[IP].src, frame[IP].dst, frame.ciaddr, frame[BOOTP].xid) == (NONE, EVERYONE, NONE, discover.xid)
        assert options_of(frame)["hostname"] == b"kitchen"
        assert len(frame[BOOTP]) >= 300
    assert (options_of(request)["requested_addr"], options_of(request)["server_id"]) == (LEASED, PEER)
    assert [(arp.psrc, arp.pdst) for arp in server.arps] == [(NONE, LEASED)] * 3 + [(LEASED, LEASED)] * 2


def test_a_static_address_loads_no_service(stack):
    stack.advance(seconds=10)
    assert stack.sent() == []
    assert stack.eval("[name for name in __import__('sys').modules if 'services.' in name or 'udp' in name]") == []


def test_the_cable_comes_a_week_late(make_stack):
    stack = make_stack(address=None, setup="World.cable = False")
    assert (stack.now, stack.eval("nic.status()")) == (1000, 0)
    Server(stack)
    stack.advance(hours=7 * 24, step=600_000)
    stack.cable(True)
    stack.advance(seconds=2)
    assert address_of(stack) == LEASED


def test_discovery_backs_off_and_never_gives_up(serve):
    stack, server = serve(bound=False)
    stack.advance(minutes=5)
    gaps = [(later.time - earlier.time) / 1000 for earlier, later in pairwise(server.heard)]
    assert gaps == pytest.approx([2, 4, 8, 16, 32, 64, 64, 64], abs=0.52)
    server.silent = False
    stack.advance(seconds=66)
    assert address_of(stack) == LEASED


def test_an_unanswered_request_leads_back_to_discovery(serve):
    stack, server = serve(bound=False)
    stack.inject(server.reply(server.take()[0], OFFER))
    stack.advance(seconds=16)
    assert [kind_of(frame) for frame in server.heard][:4] == [REQUEST] * 3 + [DISCOVER]


@pytest.mark.parametrize(
    ("times", "renew", "rebind"),
    [({}, 1800, 3150), ({"renewal_time": 100, "rebinding_time": 200}, 100, 200), ({"renewal_time": 9999}, 1800, 3150)],
)
def test_renewing_rebinding_and_expiry(serve, times, renew, rebind):
    stack, server = serve(**times)
    server.silent = True
    stack.advance(seconds=HOUR - 3)
    assert address_of(stack) == LEASED
    heard = server.take()
    assert {(kind_of(frame), frame[IP].src, frame.ciaddr) for frame in heard} == {(REQUEST, LEASED, LEASED)}
    assert not any({"server_id", "requested_addr"} & set(options_of(frame)) for frame in heard)
    for to, moment in ((PEER, renew), (EVERYONE, rebind)):
        first = next(frame for frame in heard if frame[IP].dst == to)
        assert (first.time - server.began) / 1000 == pytest.approx(moment, abs=1.5)
    assert len(heard) < 14
    stack.advance(seconds=3)
    assert stack.eval("nic.status(), nic.ifconfig()") == (1, (NONE,) * 4)
    assert kind_of(server.heard[-1]) == DISCOVER


@pytest.mark.parametrize(("lease", "days", "renewals"), [(HOUR, 1, 47), (30 * DAY, 100, 6), (FOR_EVER, 100, 0)])
def test_leases_last_across_the_wrap_of_the_clock(serve, lease, days, renewals):
    stack, server = serve(lease_time=lease)
    stack.advance(hours=24 * days - 0.1, step=min(lease, 10 * HOUR) * 1000 // 60)
    assert (address_of(stack), stack.count("dhcp_expired")) == (LEASED, 0)
    assert {frame[IP].dst for frame in server.heard} <= {PEER}
    assert len(server.heard) == pytest.approx(renewals, rel=0.07)


def test_a_months_lease_ends_after_a_month(serve):
    stack, server = serve(lease_time=30 * DAY)
    server.silent = True
    stack.advance(hours=30 * 24 - 1, step=3_600_000)
    assert address_of(stack) == LEASED
    stack.advance(hours=1, step=60_000)
    assert address_of(stack) == NONE


def test_a_refused_renewal_gives_up_the_address_and_its_connections(serve):
    stack, server = serve(renewal_time=5)
    stack.exec(f"s = socket.socket(); s.setblocking(False)\ntry: s.connect(('{PEER}', 80))\nexcept OSError: pass")
    server.address = OTHER
    stack.advance(seconds=6)
    assert [kind_of(frame) for frame in server.heard] == [REQUEST, DISCOVER, REQUEST]
    assert address_of(stack) == OTHER
    with pytest.raises(OSError) as raised:
        stack.exec("s.recv(1)")
    assert raised.value.errno == errno.ECONNABORTED


def test_a_server_that_offers_and_then_refuses_causes_no_storm(serve):
    stack, server = serve(bound=False)
    stack.responder(lambda frame: [server.reply(frame, OFFER if kind_of(frame) == DISCOVER else NAK)])
    stack.advance(minutes=3)
    assert 5 <= stack.count("dhcp_refused") <= 9


def test_a_replug_rechecks_the_lease(serve):
    stack, server = serve()
    replug(stack)
    (request,) = server.take()
    assert (request[IP].dst, request.ciaddr, options_of(request)["requested_addr"]) == (EVERYONE, NONE, LEASED)
    assert "server_id" not in options_of(request)
    assert address_of(stack) == LEASED
    server.address = OTHER
    replug(stack)
    assert address_of(stack) == OTHER


def test_the_lease_outlives_a_replug_until_a_server_grants_another(serve):
    stack, server = serve()
    server.silent = True
    replug(stack)
    stack.advance(minutes=1)
    assert address_of(stack) == LEASED
    server.silent, server.address = False, OTHER
    stack.advance(seconds=66)
    assert address_of(stack) == OTHER


def test_an_address_in_use_is_declined(serve):
    stack, server = serve(bound=False)
    server.silent, server.occupied = False, [LEASED]
    stack.advance(seconds=3)
    decline = server.take()[-1]
    assert (kind_of(decline), options_of(decline)["requested_addr"], address_of(stack)) == (DECLINE, LEASED, NONE)
    server.address = OTHER
    stack.advance(seconds=12)
    assert server.heard[0].time - decline.time >= 10_000
    assert address_of(stack) == OTHER


def test_bad_offers_are_ignored(serve):
    stack, server = serve(bound=False)
    (discover,) = server.take()
    for fields in (
        {"xid": discover.xid ^ 1},
        {"chaddr": bytes(6)},
        {"op": 1},
        *({"yiaddr": address} for address in (NONE, "127.0.0.1", "224.0.0.1", "192.0.2.255", "192.0.2.0")),
        *({"raw_options": raw} for raw in (b"\x35", b"\x35\5\2", b"\x35\0", b"\x35\1\2", b"\x35\1\2\x34\0\x36\1\1")),
        {"raw_options": b"\x35\1\2\x36\4\xc0\0\2\1\1\4\xff\0\xff\0"},
    ):
        stack.inject(server.reply(discover, OFFER, **fields))
        assert server.take() == [], fields
    stack.inject(server.reply(discover, OFFER, b"\x34\1\1\0\x36\2\xc0\0", file=b"\x35\1\2\x36\2\2\1\xff"))
    assert options_of(server.take()[0])["server_id"] == PEER  # split, and overloaded into `file`


def test_a_bare_lease(serve):
    stack, _ = serve(subnet_mask=None, router=None, name_server=None)
    assert stack.eval("nic.ifconfig()") == (LEASED, "255.255.255.0", NONE, NONE)


def test_the_programs_dns_server_outlasts_a_renewal(serve):
    stack, server = serve(renewal_time=5)
    stack.exec("nic.ipconfig(dns='192.0.2.54')")
    stack.advance(seconds=6)
    assert (len(server.heard), stack.eval("nic.ipconfig('dns')")) == (1, "192.0.2.54")


def test_changing_between_static_and_dhcp(serve):
    stack, server = serve(renewal_time=5)
    stack.exec("nic.ipconfig(addr4='192.0.2.7/24')")
    stack.advance(hours=2, step=60_000)
    assert (server.heard, address_of(stack)) == ([], "192.0.2.7")
    stack.exec("nic.ifconfig('dhcp')")
    assert address_of(stack) == LEASED
    stack.exec("nic.ipconfig(dhcp4=False)")
    assert stack.eval("nic.status()") == 1


def test_going_down_forgets_the_lease(serve):
    stack, _ = serve()
    stack.exec("nic.active(False); nic.active(True)")
    assert address_of(stack) == NONE
    stack.advance(seconds=2)
    assert address_of(stack) == LEASED
