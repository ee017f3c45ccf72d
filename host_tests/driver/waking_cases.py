"""select.poll on an ESP32, which sleeps until an interrupt or its next 10 ms tick. Runs on the Unix port."""

import select
import time

from faults.timed_board import Board
from support.cabled import peer_engine


def waiting_board():
    """The clock follows the real one, since background work asks that whether the program is busy with sockets."""
    net = Board()
    net.now = time.ticks_ms()
    net.run(1000)
    board, other = net.connect()
    time.sleep_ms(max(net.now - time.ticks_ms(), 0))
    poller = select.poll()
    poller.register(board, select.POLLIN)
    net.now = time.ticks_ms()
    return net, board, other, poller


def take_interrupt(chip):
    if chip.edge:
        chip.edge = False
        chip.interrupt.handler(chip.interrupt)


def answer(net, other):
    net.now = time.ticks_ms()
    net.chip.settle()
    peer_engine.poll()
    other.write(other.read(1))


def case_each_answer_ends_the_sleep():
    net, board, other, poller = waiting_board()
    for turn in range(20):
        board.write(b"?")
        take_interrupt(net.chip)
        assert not poller.poll(0)
        answer(net, other)
        assert net.chip.edge, f"asleep with INT unarmed in turn {turn}"
        take_interrupt(net.chip)
        assert poller.poll(0) and board.read(1) == b"?"
    net.check()
