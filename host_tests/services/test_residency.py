"""nic.config(resident=). Every test on the scripted stack also fails if resident background work loads or collects."""

import pytest
from scapy.layers.inet import ICMP, IP

from support.dhcp_server import Server
from support.scripted import BOARD, PEER
from support.tcp_peer import accepted

FILES = "sorted(name for name, each in __import__('sys').modules.items() if hasattr(each, '__file__'))"


@pytest.mark.source_only
@pytest.mark.parametrize("heap, resident", [("2M", True), ("700k", False)])
def test_the_default_follows_the_size_of_the_heap(make_stack, heap, resident):
    assert make_stack(heap=heap).eval("nic.config('resident')") is resident


@pytest.mark.parametrize("value", ["'no'", "None", "2"])
def test_a_mistaken_value_changes_nothing(make_stack, value):
    stack = make_stack(config={"resident": False})
    with pytest.raises(ValueError, match="True or False"):
        stack.exec(f"nic.config(resident={value})")
    assert stack.eval("nic.config('resident')") is False


@pytest.mark.parametrize(
    "work, offence",
    [("gc.collect", "gc.collect()"), ("gc.mem_free", "gc.mem_free()"), ("lambda: tcp.debug", "an import")],
)
def test_the_harness_notices_what_would_hold_the_program_up(make_stack, work, offence):
    stack = make_stack(config={"resident": True})
    stack.exec(f"import gc; in_background({work})")
    assert stack.eval("Watched.offences.pop()") == offence


def test_it_can_be_chosen_while_the_stack_runs(make_stack):
    stack = make_stack(address=None, config={"resident": False})
    Server(stack, renewal_time=100)
    stack.advance(seconds=10)
    stack.exec("nic.config(resident=True)")
    stack.advance(seconds=100)
    assert stack.count("dhcp_leases") == 2


@pytest.mark.parametrize(
    "switch", ["nic.ipconfig(dhcp4=True)", "nic.config(hostname='hall')", "nic.advertise('_http._tcp', 80)"]
)
def test_a_service_that_is_switched_on_later_loads_in_the_programs_call(make_stack, switch):
    stack = make_stack(config={"resident": True})
    stack.exec(switch)
    stack.advance(seconds=30)  # with no server, as far as a link-local address
    assert stack.sent()


def test_once_it_is_up_no_usual_call_loads_anything(make_stack):
    stack = make_stack(config={"resident": True})
    stack.exec("socket.socket().setsockopt(socket.SOL_SOCKET, 8, 1); tcp.connections()")  # each switches a feature on
    before = stack.eval(FILES)
    peer = accepted(stack)
    peer.send("PA", b"one\ntwo three")
    stack.exec("s.settimeout(1); s.readline(), s.read(3), s.recvfrom(1), s.status(), s.getsockname()")
    stack.exec("s.setsockopt(socket.SOL_SOCKET, 8, 1); s.getsockopt(socket.SOL_SOCKET, 8); s.send(b'!', 0x10)")
    stack.exec("tcp.connections(), nic.config('buffers'), nic.ipconfig('addr4'); s.close(); nic.active(False)")
    assert stack.eval(FILES) == before


@pytest.mark.only_in("fast")
def test_in_fast_a_ping_loss_and_a_pulled_cable_load_nothing(make_stack):
    stack = make_stack(config={"resident": False, "mdns": False})
    peer = accepted(stack)
    before = stack.eval(FILES)
    stack.inject(IP(src=PEER, dst=BOARD) / ICMP())
    peer.send("PA", b"late", seq=peer.seq + 5)
    stack.exec("s.write(bytes(3000))")
    stack.cable(False)
    stack.advance(seconds=150)
    stack.cable(True)
    stack.advance(seconds=1)
    assert all(map(stack.count, ("tcp_out_of_order", "tcp_black_holes", "arp_unanswered")))
    stack.exec("s.abort()")
    stack.advance(seconds=2)  # when `small` lets go of recovery
    assert stack.eval(FILES) == before


def test_the_classes_have_real_methods(stack):
    for name in "readline recv_into recvfrom shutdown getsockopt getpeername status on_report".split():
        assert name in stack.eval("dir(socket.socket)")
    assert {"advertise", "lightsleep", "regs"} <= set(stack.eval("dir(type(nic))"))
    stack.exec("class Mine(socket.socket):\n def fileno(self): return -super().fileno()")
    assert stack.eval("Mine().fileno()") < -1
