"""Reads and writes that an error or a spent budget cuts short."""

import errno
import random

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
    assert stack.claimed() == 0


def test_bytes_that_went_back_are_peeked_at_and_read_in_parts(stack):
    peer = accepted(stack)
    peer.send("PA", DATA)
    assert error_of(stack, "s.settimeout(0.5); s.read(5000)") == errno.ETIMEDOUT
    stack.exec("room = bytearray(20); s.readinto(memoryview(room)[:10])")
    assert stack.eval("room") == DATA[:10] + bytes(10)
    assert stack.eval("s.recv(5, socket.MSG_PEEK), s.recv(5), s.status()['unread']") == (*[DATA[10:15]] * 2, 1235)


def test_bytes_that_went_back_count_as_unread_at_close(stack):
    peer = accepted(stack)
    peer.send("PA", DATA)
    assert error_of(stack, "s.settimeout(0.5); s.read(5000)") == errno.ETIMEDOUT
    stack.exec("s.close()")
    assert peer.received()[-1].flags == "RA"


def test_bytes_that_go_back_leave_out_of_order_data_in_its_place(stack):
    peer = accepted(stack)
    stack.exec("s.settimeout(0.5)")
    peer.send("PA", b"one ", seq=301)
    peer.send("PA", b"three", seq=309)
    assert error_of(stack, "s.read(13)") == errno.ETIMEDOUT
    peer.send("PA", b"two ", seq=305)
    assert stack.eval("s.read(13)") == b"one two three"


@pytest.mark.parametrize("buffers", [4096, 49152])
@pytest.mark.parametrize("call", ["s.read(99_000)", "s.read()", "s.readinto(bytearray(99_000))", "s.readline()"])
def test_more_can_go_back_than_the_budget_or_a_ring_holds(stack, buffers, call):
    stack.exec(f"nic.config(buffers={buffers})")
    peer = accepted(stack)
    stream = random.Random(0).randbytes(41_000).replace(b"\n", b" ")
    for turn, at in enumerate(range(0, 40_000, 1000), 1):
        stack.inject(peer.segment("PA", stream[at : at + 1000]), after=turn)
    stack.exec("s.settimeout(0.5)")
    assert error_of(stack, call) == errno.ETIMEDOUT
    peer.send("FA", stream[40_000:])
    assert stack.eval("s.recv(7) + s.read()") == stream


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


def test_sendall_without_blocking_sends_all_or_nothing_when_the_budget_is_short(stack):
    stack.exec("nic.config(buffers=4096)")
    peer = accepted(stack)
    assert error_of(stack, "s.sendall(bytes(8000))") == errno.EAGAIN
    assert peer.received() == []
    stack.exec("s.sendall(bytes(1000))")
    peer.expect("PA", length=1000)
