"""The DHCP client against a scripted server, on a virtual clock."""

import errno
from itertools import pairwise
from socket import inet_aton

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP

from support.dhcp_server import (
    ACK,
    DAY,
    DECLINE,
    DISCOVER,
    EVERYONE,
    FOR_EVER,
    HOUR,
    LEASED,
    NAK,
    NONE,
    OFFER,
    OTHER,
    REQUEST,
    Server,
    kind_of,
    options_of,
)
from support.scripted import PEER

BEFORE_WRAP = (1 << 30) - 5000
FULL_FOR_40_SECONDS = """
def fill():
    held, poll = None, engine.poll  # on a build, finding that name takes heap
    try:
        while True:
            held = held, bytearray(200)
    except MemoryError:
        for _ in range(160):
            World.now += 250
            poll()
fill()
"""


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


@pytest.mark.parametrize("resident", [False, True])
def test_a_static_address_loads_no_service(make_stack, resident):
    stack = make_stack(config={"resident": resident})
    stack.advance(seconds=10)
    assert stack.sent() == []
    files = stack.eval("[getattr(each, '__file__', '') for each in __import__('sys').modules.values()]")
    assert [file for file in files if file.endswith(("dhcp.mpy", "mdns.mpy", "link_local.mpy", "endpoints.mpy"))] == []
    assert any("/tcp/" in file for file in files)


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


def test_a_lease_runs_from_the_request_and_not_from_a_late_answer(serve):
    """RFC 2131 section 4.4.1: the server may have begun counting that early."""
    stack, server = serve()
    server.silent = True
    stack.advance(seconds=HOUR // 2 + 2)
    (request,) = server.take()
    stack.advance(seconds=30)
    stack.inject(server.reply(request, ACK))
    stack.advance(seconds=HOUR - 40)
    assert address_of(stack) == LEASED
    stack.advance(seconds=12)
    assert address_of(stack) == NONE


def test_a_short_grant_after_a_long_silence_runs_from_the_request_that_it_answers(serve):
    stack, server = serve()
    server.silent = True
    stack.advance(seconds=HOUR // 2 + 600)
    assert server.take()
    server.silent, server.options["lease_time"] = False, 120
    stack.advance(seconds=HOUR // 2)
    assert (address_of(stack), stack.count("dhcp_expired")) == (LEASED, 0)
    assert {kind_of(frame) for frame in server.heard} == {REQUEST}


def test_a_cable_flap_during_the_probe_and_then_silence_lead_to_a_link_local_address(serve):
    stack, server = serve(bound=False)
    stack.inject(server.reply(server.take()[0], OFFER))
    stack.inject(server.reply(server.take()[0], ACK))
    assert (address_of(stack), server.arps[-1].pdst) == (NONE, LEASED)
    for plugged in False, True:
        stack.cable(plugged)
        stack.advance(250)
    assert stack.count("link_ups") == 2
    stack.advance(seconds=20)
    assert address_of(stack).startswith("169.254.")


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
    stack.responder(lambda frame: DHCP in frame and [server.reply(frame, OFFER if kind_of(frame) == DISCOVER else NAK)])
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
        *({"raw_options": raw} for raw in (b"\x35", b"\x35\5\2", b"\x35\0", b"\x34\0\x36\1\1")),
    ):
        stack.inject(server.reply(discover, OFFER, **fields))
        assert server.take() == [], fields
    stack.inject(server.reply(discover, OFFER, b"\x34\1\1\0\x36\2\xc0\0", file=b"\x35\1\2\x36\2\2\1\xff"))
    assert options_of(server.take()[0])["server_id"] == PEER  # split, and overloaded into `file`


def test_a_bare_lease(serve):
    stack, _ = serve(subnet_mask=None, router=None, name_server=None)
    assert stack.eval("nic.ifconfig()") == (LEASED, "255.255.255.0", NONE, NONE)


def test_what_a_renewal_leaves_out_is_kept(serve):
    stack, server = serve(subnet_mask="255.255.255.240", router="192.0.2.49", lease_time=20)
    server.only_offered, server.occupied = tuple(server.options), ["192.0.2.49"]
    stack.advance(seconds=65)
    assert stack.eval("nic.ifconfig()") == (LEASED, "255.255.255.240", "192.0.2.49", "192.0.2.53")
    assert (stack.count("dhcp_leases"), stack.count("dhcp_expired")) == (7, 0)


def test_what_a_renewal_changes_is_taken(serve):
    stack, server = serve(renewal_time=5)
    server.options |= {"subnet_mask": "255.255.255.128", "router": "192.0.2.9", "name_server": "192.0.2.54"}
    stack.advance(seconds=6)
    assert stack.eval("nic.ifconfig()") == (LEASED, "255.255.255.128", "192.0.2.9", "192.0.2.54")


def test_another_address_inherits_nothing(serve):
    stack, server = serve(subnet_mask="255.255.255.128")
    server.address, server.options = OTHER, {"server_id": PEER}
    replug(stack)
    assert stack.eval("nic.ifconfig()") == (OTHER, "255.255.255.0", NONE, NONE)


@pytest.mark.parametrize(
    "quirk",
    [
        {"only_offered": ("server_id",)},
        {"only_offered": ("server_id", "lease_time", "subnet_mask", "router", "name_server")},
        {"options": {"server_id": None}},
        {"options": {"server_id": NONE}},
        {"options": {"lease_time": None}},
        {"options": {"lease_time": 0}},
        {"options": {"subnet_mask": "255.0.255.0"}},
        {"options": {"subnet_mask": NONE}},
        {"port": 6767},
    ],
    ids=str,
)
def test_a_server_that_bends_the_rules_gives_a_lease_that_is_renewed(serve, quirk):
    stack, server = serve(bound=False)
    vars(server).update(quirk, options=server.options | quirk.get("options", {}), silent=False)
    stack.advance(seconds=4)
    assert stack.eval("nic.isconnected(), nic.ifconfig()") == (True, (LEASED, "255.255.255.0", PEER, "192.0.2.53"))
    server.take()
    stack.advance(seconds=HOUR // 2, step=10_000)
    stack.advance(seconds=2)
    assert ([frame[IP].dst for frame in server.take()], stack.count("dhcp_leases")) == ([PEER], 2)


def raw_option(code, *parts):
    value = b"".join(inet_aton(part) if isinstance(part, str) else bytes([part]) for part in parts)
    return bytes((code, len(value))) + value


@pytest.mark.parametrize(
    ("options", "gateway"),
    [
        (raw_option(121, 0, "192.0.2.9"), "192.0.2.9"),
        (raw_option(249, 0, "192.0.2.9"), "192.0.2.9"),
        (raw_option(3, PEER) + raw_option(121, 25, "198.51.100.128", "192.0.2.8", 0, "192.0.2.9"), "192.0.2.9"),
        (raw_option(121, 32, "198.51.100.1", NONE, 0, "198.51.100.1"), "198.51.100.1"),
        (raw_option(121, 1, 0, "192.0.2.9", 1, 128, "192.0.2.9"), "192.0.2.9"),
        (raw_option(3, PEER) + raw_option(121, 24, 198, 51, 100, "192.0.2.8"), PEER),
        (raw_option(3, PEER) + raw_option(121, 0, 192, 0), PEER),
        (raw_option(3, NONE, PEER), PEER),
        (raw_option(3, PEER) * 2 + raw_option(51, 0, 0, 14, 16) * 2, PEER),
        (raw_option(3, PEER) + b"\x0f\x09cut", PEER),
    ],
    ids=[
        "121",
        "249",
        "121 wins",
        "off-link",
        "halves",
        "no default",
        "cut route",
        "zero first",
        "twice",
        "cut option",
    ],
)
def test_the_gateway(serve, options, gateway):
    stack, server = serve(bound=False)
    stack.inject(server.reply(server.take()[0], OFFER, raw_option(53, OFFER) + options))
    request = server.take()[0]
    assert options_of(request)["param_req_list"][:3] == [1, 121, 3]
    stack.inject(server.reply(request, ACK, raw_option(53, ACK) + options))
    stack.advance(seconds=1)
    assert stack.eval("nic.ifconfig()[:3]") == (LEASED, "255.255.255.0", gateway)


def test_only_the_chosen_server_can_refuse_but_its_partner_can_grant(serve):
    stack, server = serve(bound=False)
    stack.inject(server.reply(server.take()[0], OFFER))
    (request,) = server.take()
    server.options["server_id"] = "192.0.2.9"
    stack.inject(server.reply(request, NAK), server.reply(request, ACK, yiaddr=OTHER), server.reply(request, ACK))
    stack.advance(seconds=1)
    assert (address_of(stack), stack.count("dhcp_refused")) == (LEASED, 0)


def test_a_renewal_that_finds_the_heap_full_is_tried_again(make_stack):
    stack = make_stack(address=None, heap="700k")
    Server(stack, lease_time=60)
    stack.advance(seconds=10)
    stack.exec("tcp.core.counters.count('out_of_memory')")  # a full heap may have no room for a counter's first count
    stack.exec(FULL_FOR_40_SECONDS)
    assert stack.count("out_of_memory") > 1 and stack.count("dhcp_leases") == 1
    stack.advance(seconds=3)
    assert (stack.count("dhcp_leases"), stack.count("dhcp_expired")) == (2, 0)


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
