"""Unless the stack is resident, code that has done its job leaves RAM, and comes back for the next."""

import pytest
from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import IP, UDP

from support.dhcp_server import ACK, OFFER, REQUEST, Server, kind_of
from support.scripted import PEER

SMALL_HEAP = "700k"  # with which the stack is not resident
TRANSIENT = """dhcp dhcp_reply dhcp_request link_local mdns mdns_records dns_message lookup lookups adverts settings
status browsing""".split()
TRANSIENT += ["activation", "switching"]


def loaded(stack):
    files = "[name for name, each in __import__('sys').modules.items() if hasattr(each, '__file__')]"
    files = {name.rpartition(".")[2].lstrip("_") for name in stack.eval(files)}
    return {name for name in TRANSIENT if name in files or name[:9] in files}  # a build shortens the long ones


def asking_for(name):
    return IP(src=PEER, dst="224.0.0.251") / UDP(sport=5353, dport=5353) / DNS(rd=0, qd=[DNSQR(qname=name)])


def test_nothing_stays_after_a_lease_a_query_a_lookup_or_a_renewal(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    server = Server(stack, renewal_time=100)
    server.silent = True
    stack.exec("nic.advertise('_http._tcp', 80)")
    stack.advance(seconds=25)
    assert loaded(stack) == {"link_local"}
    server.silent = False
    stack.advance(seconds=15)
    assert (stack.count("dhcp_leases"), loaded(stack)) == (1, set())

    stack.inject(asking_for("other.local"))
    assert loaded(stack) == set()
    stack.sent()
    stack.inject(asking_for("micropython.local"))
    assert (len(stack.sent()), loaded(stack)) == (1, set())
    for _ in range(4):
        stack.inject(asking_for("micropython.local"))
    assert stack.sent() == [] and "mdns" in loaded(stack)  # a flood must not have it loaded for each message
    assert stack.eval("socket.getaddrinfo('micropython.local', 1)[0][-1][0] == nic.ifconfig()[0]")
    stack.advance(seconds=100)
    assert (stack.count("dhcp_leases"), loaded(stack)) == (2, set())


def test_dhcp_is_out_of_ram_between_its_steps(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    Server(stack)
    for _ in range(40):
        assert loaded(stack) == set()
        stack.advance(100)
    assert stack.eval("nic.isconnected()")


NO_ROOM_FOR_DHCP = """
features = tcp.core.features
load = features.load

def fail_for_dhcp(feature):
    if feature == "dhcp":
        raise MemoryError
    load(feature)

features.load = fail_for_dhcp
"""


@pytest.mark.source_only
def test_a_grant_waits_until_there_is_room_for_the_client(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    server = Server(stack, renewal_time=100)
    stack.advance(seconds=10)
    server.take()
    server.silent = True
    stack.advance(seconds=95)
    (request,) = server.take()
    stack.exec(NO_ROOM_FOR_DHCP)
    stack.inject(server.reply(request, ACK))
    stack.advance(seconds=5)
    assert (stack.count("dhcp_leases"), loaded(stack)) == (1, set())
    stack.exec("features.load = load")
    stack.advance(seconds=3)
    assert (stack.count("dhcp_leases"), server.take()) == (2, [])


def test_probing_for_the_name_and_changing_a_setting_leave_nothing_loaded_in_between(make_stack):
    stack = make_stack(heap=SMALL_HEAP)
    stack.exec("nic.config(hostname='hall'); nic.config('mac'), nic.config('hostname'), tcp.connections()")
    for _ in range(30):
        assert loaded(stack) == set()
        stack.advance(100)
    assert len([frame for frame in stack.sent() if DNS in frame]) == 5  # three probes and two announcements


def test_background_work_waits_while_the_program_is_importing(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    stack.exec("importing = tcp.core.features.importing(); importing.__enter__()")
    server = Server(stack)
    stack.advance(seconds=2)
    assert server.heard == []
    stack.exec("importing.__exit__(None, None, None)")
    stack.advance(seconds=2)
    assert stack.eval("nic.isconnected()")


AT_EVERY_DEPTH = """
def descend():
    try:
        descend()
    except RuntimeError:
        pass
    World.now += 250
    try:
        if not engine.busy():
            engine.poll()
    except RuntimeError:
        pass
    held.append(engine.busy())

held = []
descend()
"""


def test_work_that_finds_the_c_stack_full_at_any_point_frees_the_lock_and_is_tried_again(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    stack.exec(AT_EVERY_DEPTH, poll=False)
    assert not any(stack.eval("held", poll=False))
    assert stack.count("out_of_stack")
    Server(stack)
    stack.advance(seconds=70)
    assert stack.eval("nic.isconnected()")


SLOW_STEPS = """
features, ended = tcp.core.features, []
release = features.release

def slowly(feature, **how):
    World.now += 100
    ended.append(World.now)
    return release(feature, **how)

features.release = slowly
"""


@pytest.mark.source_only
def test_the_program_has_a_turn_between_steps_that_load_code(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    Server(stack)
    stack.advance(seconds=10)
    stack.exec(SLOW_STEPS)
    for up in False, True:
        stack.cable(up)
        stack.advance(seconds=5)
    ended = stack.eval("ended")
    assert len(ended) >= 7 and min(later - each for each, later in zip(ended, ended[1:])) >= 130


@pytest.mark.source_only
def test_a_reply_that_comes_in_the_programs_turn_displaces_none(make_stack):
    stack = make_stack(address=None, heap=SMALL_HEAP)
    server = Server(stack)
    server.silent = True
    stack.advance(500)
    (discover,) = server.take()
    stack.exec(SLOW_STEPS)
    stack.inject(server.reply(discover, OFFER))
    stack.inject(server.reply(discover, OFFER, chaddr=bytes(6)))
    stack.advance(600)
    assert [kind_of(frame) for frame in server.take()] == [REQUEST]
