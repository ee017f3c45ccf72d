"""What makes way at nic.config(max_connections=), and what does not."""

import errno

from support.scripted import PEER
from support.tcp_peer import Peer, accepted, error_of, in_state


def test_only_a_closed_socket_is_evicted_from_fin_wait_2(make_stack):
    stack = make_stack(config={"max_connections": 1})
    waiting, late = in_state(stack, "FIN-WAIT-2"), Peer(stack, port=1)
    late.send("S", seq=300)
    late.expect_nothing()
    assert waiting.state() == "FIN-WAIT-2"
    stack.exec("s.close()")
    late.send("S", seq=300)
    late.expect("SA")
    assert (waiting.state(), stack.count("tcp_evicted")) == ("CLOSED", 1)


def test_32_closed_connections_that_still_deliver_may_pass_the_limit(make_stack):
    stack = make_stack(config={"max_connections": 1})
    for port in range(1, 34):
        accepted(stack, port=port, window=0)
        stack.exec("s.send(b'undelivered'); s.close()")
    assert error_of(stack, f"socket.socket().connect(('{PEER}', 7))") == errno.ENOBUFS
