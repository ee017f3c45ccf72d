"""Reads and writes that an error or a full pool cuts short."""

import errno

import pytest

from support.tcp_peer import accepted, error_of

DATA = bytes(range(250)) * 5


@pytest.mark.parametrize("call", ["s.read(5000)", "s.read()", "s.readinto(bytearray(5000))"])
def test_a_timeout_raises_and_keeps_the_bytes(stack, call):
    peer = accepted(stack)
    stack.exec("s.settimeout(0.5)")
    for _ in range(3):
        peer.send("PA", DATA)
        assert error_of(stack, call) == errno.ETIMEDOUT
    peer.send("FPA", b"end")
    assert stack.eval("s.read()") == 3 * DATA + b"end"
    assert stack.eval("__import__('sys').modules['tcp.transport.pool'].state[1]") == 0


def test_bytes_that_go_back_leave_out_of_order_data_in_its_place(stack):
    peer = accepted(stack)
    stack.exec("s.settimeout(0.5)")
    peer.send("PA", b"one ", seq=301)
    peer.send("PA", b"three", seq=309)
    assert error_of(stack, "s.read(13)") == errno.ETIMEDOUT
    peer.send("PA", b"two ", seq=305)
    assert stack.eval("s.read(13)") == b"one two three"


def test_bytes_that_cannot_go_back_are_returned(stack):
    stack.exec("nic.config(buffers=4096)")
    peer = accepted(stack)
    stack.exec("s.settimeout(0.5)")
    stack.exec("from tcp.sockets import short_reads")
    assert stack.eval(f"short_reads.outcome(s, bytes(8000), 8000, -{errno.ETIMEDOUT})") == 8000
    peer.send("PA", DATA)
    assert stack.eval("s.recv(5000)") == DATA


def test_reading_to_the_end_tells_a_reset_from_a_close(stack):
    peer = accepted(stack)
    stack.exec("s.setblocking(True)")
    peer.send("PA", DATA)
    peer.send("R")
    assert error_of(stack, "s.read()") == errno.ECONNRESET


def test_a_sized_read_returns_what_came_before_a_reset(stack):
    peer = accepted(stack)
    stack.exec("s.setblocking(True)")
    peer.send("PA", DATA)
    peer.send("R")
    assert stack.eval("s.read(5000)") == DATA
    assert error_of(stack, "s.read(5000)") == errno.ECONNRESET


def test_sendall_without_blocking_sends_all_or_nothing_when_the_pool_is_short(stack):
    peer = accepted(stack)
    stack.exec("s.setblocking(False); nic.config(buffers=4096)")
    assert error_of(stack, "s.sendall(bytes(8000))") == errno.EAGAIN
    assert peer.received() == []
    stack.exec("s.sendall(bytes(1000))")
    peer.expect("PA", length=1000)
