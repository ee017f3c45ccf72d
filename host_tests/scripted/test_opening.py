"""CLOSED, LISTEN, SYN-SENT and SYN-RECEIVED (RFC 9293 sections 3.10.1 and 3.10.7), and initial sequence numbers."""

import errno

import pytest

from support.scripted import BOARD, PEER
from support.tcp_peer import WRAP, Peer, accepted, connected, connecting, error_of, in_state, listen, set_option

REUSE = set_option("SOL_SOCKET", "SO_REUSEADDR", 1)


def test_closed_port_answers_with_a_reset_that_the_sender_accepts(stack):
    peer = Peer(stack)
    for flags, data, ack in ("S", b"", 301), ("S", b"abc", 304), ("F", b"ab", 303), ("", b"", 300):
        peer.send(flags, data, seq=300)
        peer.expect("RA", seq=0, ack=ack)
    peer.send("A", ack=777)
    peer.expect("R", seq=777)
    peer.send("R")
    peer.send("RA")
    peer.expect_nothing()


def test_listener_resets_acks_and_ignores_the_rest(stack):
    listen(stack)
    peer = Peer(stack)
    for flags in "R", "RS", "RA", "F", "":
        peer.send(flags)
    peer.expect_nothing()
    peer.send("A", ack=55)
    peer.expect("R", seq=55)
    assert error_of(stack, "server.accept()") == errno.EAGAIN


def test_data_on_a_syn_is_left_for_the_peer_to_send_again(stack):
    listen(stack)
    peer = Peer(stack)
    peer.send("S", b"early", seq=300)
    peer.expect("SA", ack=301)
    peer.send("FA", b"early", seq=301)
    peer.expect("A", ack=307)
    assert stack.eval("server.accept()[0].read()") == b"early"


def test_data_and_fin_on_a_syn_ack_are_taken(stack):
    peer = connecting(stack)
    peer.send("SAF", b"banner")
    assert peer.received()[-1].ack == 308
    assert (peer.state(), stack.eval("s.read()")) == ("CLOSE-WAIT", b"banner")


def test_syn_sent_takes_only_a_reset_that_acknowledges_the_syn(stack):
    peer = connecting(stack)
    for flags, ack in ("R", 0), ("RA", 100), ("RA", 102), ("A", 101), ("F", 0):
        peer.send(flags, ack=ack)
    peer.expect_nothing()
    assert peer.state() == "SYN-SENT"
    peer.send("RA", ack=101)
    assert (peer.state(), error_of(stack, "s.recv(1)")) == ("CLOSED", errno.ECONNREFUSED)


def test_syn_sent_resets_a_wrong_ack(stack):
    peer = connecting(stack)
    for ack in 100, 102, 101 + (1 << 31):
        peer.send("SA", seq=300, ack=ack)
        peer.expect("R", seq=ack)
    assert peer.state() == "SYN-SENT"


def test_syn_received_resets_a_wrong_ack_and_repeats_its_syn_ack(stack):
    listen(stack)
    peer = Peer(stack)
    peer.send("S")
    first = peer.expect("SA")
    for ack in 100, 102:
        peer.send("A", ack=ack)
        peer.expect("R", seq=ack)
    peer.send("S", seq=300)
    assert peer.expect("SA", ack=301).frame.seq == first.frame.seq
    assert error_of(stack, "server.accept()") == errno.EAGAIN
    peer.send("A")
    assert stack.eval("server.accept()[1]") == (PEER, peer.port)


@pytest.mark.parametrize("flags", ["R", "S"])
def test_syn_received_remembers_a_passive_open(stack, flags):
    listen(stack)
    peer = Peer(stack)
    peer.send("S")
    peer.expect("SA")
    peer.send(flags)
    assert (peer.state(), error_of(stack, "server.accept()")) == ("CLOSED", errno.EAGAIN)
    assert accepted(stack).state() == "ESTABLISHED"


def test_syn_received_remembers_an_active_open(stack):
    peer = in_state(stack, "SYN-RECEIVED")
    peer.send("S", seq=301)
    peer.expect("A", seq=101, ack=301)
    peer.send("R")
    assert error_of(stack, "s.recv(1)") == errno.ECONNREFUSED


def test_close_in_syn_received_sends_its_fin_once_established(stack):
    peer = in_state(stack, "SYN-RECEIVED")
    stack.exec("s.close()")
    peer.send("A")
    peer.expect("FA", seq=101)


@pytest.mark.parametrize("passive", [False, True])
def test_syn_is_retransmitted_for_three_minutes(stack, passive):
    began = stack.now
    if passive:
        listen(stack)
        peer = Peer(stack)
        peer.send("S")
        peer.expect("SA")
    else:
        peer = connecting(stack)
    stack.advance(minutes=5)
    times = [segment.time - began for segment in peer.received() if "S" in segment.flags]
    assert times == [1000, 3000, 7000, 15_000, 31_000, 63_000, 123_000, 183_000]
    assert peer.state() == "CLOSED"
    assert passive or error_of(stack, "s.recv(1)") == errno.ETIMEDOUT


def test_blocking_connect_times_out_and_can_be_tried_again(stack):
    stack.exec("s = socket.socket(); s.settimeout(5)")
    began = stack.now
    assert error_of(stack, f"s.connect(('{PEER}', 40000))") == errno.ETIMEDOUT
    assert 5000 <= stack.now - began < 5100
    peer = Peer(stack, board_port=None)
    peer.received()
    stack.exec("s.setblocking(False)")
    assert error_of(stack, f"s.connect(('{PEER}', 40000))") == errno.ETIMEDOUT
    assert error_of(stack, f"s.connect(('{PEER}', 40000))") == errno.EINPROGRESS
    assert error_of(stack, f"s.connect(('{PEER}', 40000))") == errno.EALREADY
    peer.expect("SEC")
    peer.send("SA")
    assert error_of(stack, f"s.connect(('{PEER}', 40000))") == errno.EISCONN
    assert peer.status()["retransmissions"] == 0


def test_open_to_an_invalid_address_is_rejected(stack):
    for address in ("255.255.255.255", 80), ("192.0.2.255", 80), ("224.0.0.1", 80), ("0.0.0.0", 80), (PEER, 0):
        assert error_of(stack, f"socket.socket().connect({address})") == errno.EINVAL
    assert not stack.sent()


def test_syn_from_an_invalid_address_is_ignored(stack):
    listen(stack)
    for source in "0.0.0.0", "255.255.255.255", "192.0.2.255", "224.0.0.1", "127.0.0.1", BOARD:
        Peer(stack, address=source).send("S")
    assert not stack.sent()
    assert len(stack.eval("tcp.connections()")) == 1


def test_syn_to_a_group_address_is_ignored(stack):
    listen(stack)
    for destination in "255.255.255.255", "192.0.2.255", "224.0.0.1":
        Peer(stack).send("S", ip={"dst": destination})
        Peer(stack, board_port=81).send("S", ip={"dst": destination})
    assert not stack.sent()


def test_local_address_is_chosen_by_ip_and_kept(stack):
    peer = connected(stack)
    stack.exec("s.send(b'x')")
    assert peer.syn.frame["IP"].src == peer.expect("PA", b"x").frame["IP"].src == BOARD
    assert stack.eval("s.getsockname()") == (BOARD, peer.board_port)


@pytest.mark.source_only
def test_a_port_that_is_drawn_again_is_not_used_again_towards_one_peer(stack):
    stack.exec("from tcp.transport import active_open\nactive_open.random_port = iter([5000, 5000, 5001]).__next__")
    assert [connected(stack, name=name).board_port for name in "st"] == [5000, 5001]


def test_peers_that_differ_only_in_their_address_have_a_connection_each(stack):
    addresses = PEER, "192.0.2.65"  # which fall into one bucket of the table
    for number, address in enumerate(addresses):
        accepted(stack, address=address, name=f"s{number}").send("A", address.encode())
    assert stack.eval("s0.recv(99).decode(), s1.recv(99).decode()") == addresses


def test_local_address_can_be_specified(stack):
    assert connected(stack, f"s.bind(('{BOARD}', 1234))").board_port == 1234
    assert error_of(stack, "socket.socket().bind(('192.0.2.9', 0))") == errno.EADDRNOTAVAIL
    stack.exec("server = socket.socket(); server.bind(('127.0.0.1', 80)); server.listen()")
    peer = Peer(stack)
    peer.send("S")
    peer.expect("RA")


def test_the_same_four_numbers_cannot_be_used_twice(stack):
    first = connected(stack, f"{REUSE}s.bind(('', 1234))")
    again = f"t = socket.socket()\n{REUSE.replace('s.', 't.', 1)}t.bind(('', 1234))\nt.connect(('{PEER}', 40000))"
    assert (error_of(stack, again), first.state()) == (errno.EADDRINUSE, "ESTABLISHED")


def test_a_listener_that_is_not_bound_draws_a_port_and_keeps_it(stack):
    stack.exec("server = socket.socket(); server.listen()")
    assert error_of(stack, "server.bind(('', 81))") == errno.EINVAL
    assert accepted(stack, board_port=stack.eval("server.getsockname()[1]")).board_port >= 49152


def test_a_second_listener_fails_and_leaves_the_first_alone(stack):
    listen(stack, setup=set_option("SOL_SOCKET", "SO_REUSEADDR", 1, on="server"))
    assert error_of(stack, f"s = socket.socket()\n{REUSE}s.bind(('', 80))") == errno.EADDRINUSE
    assert accepted(stack).state() == "ESTABLISHED"


def test_listening_beside_a_connection_that_is_opening(stack):
    outgoing = connecting(stack, f"{REUSE}s.bind(('', 80))", port=7)
    assert error_of(stack, "socket.socket().bind(('', 80))") == errno.EADDRINUSE
    incoming = accepted(stack, set_option("SOL_SOCKET", "SO_REUSEADDR", 1, on="server"), name="t")
    outgoing.send("SA")
    assert outgoing.state() == incoming.state() == "ESTABLISHED"


def test_closing_a_listener_resets_only_what_was_not_accepted(stack):
    taken, waiting = accepted(stack), Peer(stack, port=40001)
    waiting.send("S")
    waiting.expect("SA")
    waiting.send("A")
    stack.exec("server.close()")
    waiting.expect("RA", seq=101)
    assert taken.state() == "ESTABLISHED"


def initial_number(stack, **options):
    peer = Peer(stack, **options)
    peer.send("S")
    number = peer.expect("SA").frame.seq
    peer.send("R")
    return number


def test_initial_number_follows_a_clock_of_4_microseconds(make_stack):
    stack = make_stack(now=(1 << 29) - 1000)  # the stack's own clock wraps on the way
    listen(stack)
    first = initial_number(stack)
    stack.advance(3000)
    assert (initial_number(stack) - first) % WRAP == 750_000


def test_initial_numbers_of_different_connections_are_unrelated(stack):
    listen(stack)
    numbers = [initial_number(stack, port=port) for port in range(40000, 40008)]
    numbers.append(initial_number(stack, address="192.0.2.3"))
    assert len({(later - earlier) % WRAP for earlier, later in zip(numbers, numbers[1:])}) == 8
    assert len(set(numbers)) == 9


def test_initial_numbers_and_ports_differ_after_a_reboot(make_stack):
    def boot():
        stack = make_stack()
        listen(stack)
        return initial_number(stack), [connecting(stack, port=port, name=f"s{port}").board_port for port in (1, 2, 3)]

    (number, ports), (other_number, other_ports) = boot(), boot()
    assert number != other_number and ports != other_ports
    assert min(ports + other_ports) >= 49152


def test_initial_number_has_a_key_of_its_own_at_each_start(make_stack):
    def boot():  # with the same clock, so that only the key can differ
        stack = make_stack(setup="clock.origin[:] = bytes(4)")
        listen(stack)
        return initial_number(stack)

    assert boot() != boot()


def test_quiet_time_holds_back_every_sequence_number_for_one_msl(make_stack):
    stack = make_stack(config={"quiet_time": True})
    listen(stack)
    stack.advance(seconds=119)
    Peer(stack).send("S")
    assert error_of(stack, f"socket.socket().connect(('{PEER}', 7))") == errno.EAGAIN
    assert not stack.sent()
    stack.advance(seconds=1)
    assert accepted(stack).state() == connected(stack, port=7).state() == "ESTABLISHED"
