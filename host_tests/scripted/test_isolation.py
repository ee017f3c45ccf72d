"""One failure harms nothing else, and what it has cut short is made good."""

import errno
from socket import inet_aton

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP

from support.dhcp_server import LEASED, Server
from support.scripted import BOARD, PEER
from support.tcp_peer import accepted, error_of

FAILING = """
def fail_once(jobs, index):
    job = jobs[index]
    def failing():
        jobs[index] = job
        raise MemoryError
    jobs[index] = failing

def fail_next_frame():
    def failing(_length, _defer):
        del link.transmit
        raise MemoryError
    link.transmit = failing
"""
PING = IP(src=PEER, dst=BOARD) / ICMP()


def join(number):
    return f"u.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, {inet_aton(f'239.1.1.{number}') + bytes(4)!r})"


def test_a_failed_ping_leaves_out_of_order_data_alone(make_stack):
    stack = make_stack(setup=FAILING)
    peer = accepted(stack, sack=True)
    peer.send("PA", b"second", seq=307)
    stack.exec("fail_next_frame()")
    stack.inject(PING)
    assert (stack.count("out_of_memory"), stack.count("repairs")) == (1, 1)
    peer.send("PA", b"first ", seq=301)
    assert stack.eval("s.recv(99)") == b"first second"


def test_a_failed_ping_leaves_a_recovery_alone(make_stack):
    stack = make_stack(setup=FAILING)
    peer = accepted(stack, sack=True, mss=500)
    stack.exec("s.write(bytes(2000))")
    peer.received()
    for end in 1101, 1601, 2101:
        peer.send("A", ack=101, sack=[(601, end)])
    peer.expect("A", seq=101, length=500)
    before = peer.status()
    stack.exec("fail_next_frame()")
    stack.inject(PING)
    assert stack.count("repairs") == 1 and peer.status() == before
    for _ in range(3):
        peer.send("A", ack=101, sack=[(601, 2101)])
    peer.expect_nothing()  # it has not forgotten that it has sent the segment again


def test_each_step_of_a_change_of_address_is_tried_until_it_is_done(make_stack):
    stack = make_stack(setup=FAILING, answer_arp=False)
    stack.exec(f"server, u = socket.socket(), socket.socket(2, 2)\nfor each in server, u: each.bind(({BOARD!r}, 80))")
    stack.exec(f"server.listen(1); {join(1)}")
    steps = stack.eval("len(tcp.ip.host.changes)")
    for step in range(steps):
        address = f"192.0.2.{10 + step}"
        stack.advance(seconds=30)
        stack.sent()
        stack.exec(f"fail_once(tcp.ip.host.changes, {step}); nic.ipconfig(addr4='{address}/24')")
        stack.advance(seconds=11)
        assert stack.eval("server.getsockname(), u.getsockname()") == ((address, 80),) * 2
        sent = stack.sent()
        assert any(ARP in frame and frame.psrc == frame.pdst == address for frame in sent)
        assert any(IP in frame and (frame[IP].src, frame[IP].dst) == (address, "239.1.1.1") for frame in sent)
    assert stack.count("out_of_memory") == steps >= 4


def test_each_step_after_the_cables_return_is_tried_until_it_is_done(make_stack):
    stack = make_stack(address=None, setup=FAILING)
    server = Server(stack)
    stack.advance(seconds=10)
    steps = stack.eval("len(tcp.ip.host.link_ups)")
    for step in range(steps):
        stack.cable(False)
        stack.advance(seconds=1)
        server.arps.clear()
        stack.exec(f"fail_once(tcp.ip.host.link_ups, {step})")
        stack.cable(True)
        stack.advance(seconds=3)
        assert stack.count("dhcp_leases") == 2 + step
        assert (LEASED, LEASED) in [(each.psrc, each.pdst) for each in server.arps]
    assert stack.count("out_of_memory") == steps >= 3


@pytest.mark.parametrize("resident", [False, True])
def test_the_services_need_nothing_that_the_program_has_used_up(make_stack, resident):
    stack = make_stack(address=None, config={"resident": resident})
    Server(stack, name_server=PEER)
    stack.exec("held = [socket.socket(2, 2) for _ in range(32)]; u = held[0]", poll=False)
    stack.exec("for sock, port in zip(held, [68, 5353] + [0] * 30): sock.bind(('', port))", poll=False)
    stack.exec("\n".join(map(join, range(64))), poll=False)
    assert error_of(stack, join(64)) == error_of(stack, "socket.socket(2, 2).bind(('', 0))") == errno.ENOBUFS
    stack.exec("nic.advertise('_http._tcp', 80)")
    stack.advance(seconds=10)
    assert stack.eval("nic.ifconfig()[0]") == LEASED
    assert any(b"_http" in raw and b"micropython" in raw for _, raw in stack.sent_raw())
    with pytest.raises(OSError) as caught:
        stack.exec("socket.getaddrinfo('host.test', 80)")
    assert caught.value.errno == -2 and any(b"\4host\4test" in raw for _, raw in stack.sent_raw())


@pytest.mark.parametrize(
    "call",
    [
        "nic.advertise('_http._tcp', 80)",
        "nic.config(hostname='hall', keepalive=5, buffers=8192, max_connections=9)",
        "nic.ipconfig(dhcp4=True)",
    ],
)
@pytest.mark.source_only  # it replaces a function
def test_a_call_that_cannot_load_its_code_leaves_nothing_half_done(make_stack, call):
    stack = make_stack(config={"resident": True})
    settings = "[nic.config(n) for n in ('keepalive', 'buffers', 'max_connections')], nic.ipconfig('dhcp4')"
    state = f"{settings}, nic.ifconfig(), nic._configuration.hostname, link.multicast_wanted"
    before = stack.eval(state)
    stack.exec("""
from tcp.core import features
def refuse(feature, bring_in=features._bring_in):
    if feature in ("mdns", "dhcp"):
        raise MemoryError
    return bring_in(feature)
working, features._bring_in = features._bring_in, refuse
""")
    with pytest.raises(MemoryError):
        stack.exec(call)
    stack.exec("features._bring_in = working")
    stack.advance(seconds=10)
    assert stack.eval(state) == before and stack.sent() == []
    stack.exec(call)
    stack.advance(seconds=10)
    assert stack.sent()
