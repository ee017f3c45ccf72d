"""A listener under abandoned SYNs (RFC 4987)."""

import errno

import pytest

from support.tcp_peer import Peer, accepted, error_of, in_state, listen


def flood(stack, count=16, first_port=50000):
    template = Peer(stack)
    stack.inject(*[template.segment("S", seq=0) for template.port in range(first_port, first_port + count)])
    return stack.sent_raw()


def cookie_for(stack, **options):
    peer = Peer(stack, sack=True, **options)
    peer.send("S")
    assert peer.expect("SA", ack=301).options == {"MSS": 1460}
    assert peer.state() != "SYN-RECEIVED"
    return peer


@pytest.fixture
def flooded(stack):
    listen(stack)
    flood(stack)
    return stack


def test_flood_takes_bounded_memory_and_every_syn_is_answered(flooded):
    used = "(gc.collect(), gc.mem_alloc())[1]"
    flooded.exec("import gc")
    flood(flooded, 10, 51000)
    before = flooded.eval(used)
    assert sum(len(flood(flooded, 10, port)) for port in range(52000, 52200, 10)) == 200
    assert flooded.eval(used) - before < 2000
    assert len(flooded.eval("tcp.connections()")) == 1 + 16


@pytest.mark.parametrize("offered, used", [(1460, 1460), (1400, 1220), (None, 536), (100, 64)])
def test_cookie_opens_a_connection(flooded, offered, used):
    peer = cookie_for(flooded, mss=offered)
    peer.send("PA", b"request")
    flooded.exec("s = server.accept()[0]; s.send(s.recv(99))")
    answer = peer.received()[-1]
    assert (answer.seq, answer.ack, answer.data) == (101, 308, b"request")
    assert peer.status()["mss"] == used


def test_wrong_or_old_cookie_is_reset(flooded):
    peer = cookie_for(flooded)
    for seq, ack in (301, 102), (301, 105), (302, 101):
        peer.send("A", seq=seq, ack=ack)
        peer.expect("R")
    flooded.advance(seconds=128)
    flood(flooded, 17, 51000)
    peer.send("A")
    peer.expect("R")
    assert error_of(flooded, "server.accept()") == errno.EAGAIN


def test_cookie_is_good_into_the_next_period(flooded):
    flooded.advance(seconds=63)
    flood(flooded, 17, 51000)
    peer = cookie_for(flooded)
    flooded.advance(seconds=64)
    peer.send("A")
    assert peer.state() == "ESTABLISHED"


def test_cookie_cannot_be_foreseen_from_an_earlier_start(make_stack):
    def cookie():
        stack = make_stack()
        listen(stack)
        flood(stack)
        return cookie_for(stack).board_shift

    assert cookie() != cookie()


def test_abandoned_syns_make_way_for_a_connection_with_options(flooded):
    flooded.advance(seconds=7)
    assert accepted(flooded, sack=True).status()["options"] == ("sack",)


def test_flood_cannot_use_up_a_small_connection_limit(make_stack):
    stack = make_stack(config={"max_connections": 3})
    listen(stack)
    flood(stack)
    for port in 1, 2, 3:
        peer = Peer(stack, port=port)
        peer.send("S")
        peer.expect("SA")
        peer.send("A")
        stack.exec(f"s{port} = server.accept()[0]")
    assert [Peer(stack, port=port).state() for port in (1, 2, 3)] == ["ESTABLISHED"] * 3


def test_cookie_reopens_time_wait(stack):
    in_state(stack, "TIME-WAIT")
    flood(stack)
    peer = Peer(stack, shown_irs=900)
    peer.send("S")
    peer.expect("SA")
    peer.send("A")
    assert peer.state() == "ESTABLISHED"


def test_cookie_does_not_pass_a_full_backlog(flooded):
    peers = [cookie_for(flooded, port=port) for port in range(1, 10)]
    for peer in peers:
        peer.send("A")
    assert [peer.state() for peer in peers] == ["ESTABLISHED"] * 8 + ["CLOSED"]


def test_full_backlog_makes_a_client_wait_and_not_fail(stack):
    listen(stack, backlog=8)
    for port in range(1, 9):
        peer = Peer(stack, port=port)
        peer.send("S")
        peer.expect("SA")
        peer.send("A")
    late = Peer(stack)
    late.send("S")
    late.expect_nothing()
    assert stack.eval("server.accept()[1][1]") == 1
    late.send("S", seq=300)
    late.expect("SA")
