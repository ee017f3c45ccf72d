"""Restarts, background work, threads and floods, with the real driver on the W5500 model. Runs on the Unix port."""

import _thread
import errno
import gc
import time

import tcp
from faults import floods
from faults.timed_board import Board, Timer
from support.cabled import BOARD, PEER, Cabled, Transfer, counted, raises
from tcp.core import engine


def heap_used():
    gc.collect()
    return gc.mem_alloc()


def registered():
    return [len(jobs) for jobs in (engine.pollers, engine.tasks, engine.resets, engine.repairs, Timer.running)]


def a_hundred_times(restart):
    """Each time, a connection is open and a listener is left behind."""
    net = Board()
    for number in range(103):
        if number == 3:
            before, used = registered(), heap_used()
        board, other = net.connect()
        listener = net.listen(80)
        board.write(b"cut short")
        restart(net, number, listener)
        assert raises(OSError, board.write, b"more").errno == errno.ECONNABORTED
        other.abort()
        net.until(net.nic.isconnected, 3000)
    net.run(5000)
    assert registered() == before and heap_used() < used + 4000
    net.check_usable()
    net.nic.active(False)
    assert not (Timer.running or net.chip.interrupt.handler or tcp.connections())


def case_the_script_is_run_again():
    a_hundred_times(lambda net, _number, _listener: net.plug_in())


def case_active_false_then_true():
    def restart(net, _number, _listener):
        for wanted in (False, False, True, True):
            net.nic.active(wanted)
            assert net.nic.active() == wanted == len(Timer.running) == bool(net.chip.interrupt.handler)

    a_hundred_times(restart)


def case_the_address_changes():
    def restart(net, number, listener):
        net.nic.ifconfig((f"192.0.2.{3 + number}", "255.255.255.0", PEER, PEER))
        with net.dial(80), listener, listener.accept()[0]:  # a listener on 0.0.0.0 follows the address
            pass

    a_hundred_times(restart)


def case_a_replaced_interface_cannot_disturb_the_new_one():
    net = Board()
    old = net.nic
    net.plug_in()
    old.active(False)
    raises(OSError, old.active, True)
    raises(OSError, old.ifconfig, ("192.0.2.9", "255.255.255.0", PEER, PEER))
    assert net.nic.ifconfig()[0] == BOARD
    net.check_usable()


def case_the_last_hardware_timer_is_taken():
    Board()
    assert [timer.number for timer in Timer.running] == [1]


def case_the_timer_dozes_until_a_call_rouses_it():
    net = Board()
    net.run(5000, 10)
    assert Timer.running[0].period > 200
    net.listen(80)
    assert Timer.running[0].period == 20


def case_a_lost_interrupt_edge_costs_one_tick():
    net = Board()
    assert net.answers_within() == 1
    net.chip.edges_to_lose = 1
    assert 1 < net.answers_within() <= engine.TICK_MS  # the timer dozes
    assert net.answers_within() == 1
    net.check()


def case_the_next_frame_starts_the_ticks_again_after_one_was_dropped():
    net = Board()
    net.run(100, 10)
    net.ticks_to_drop = 1
    net.until(lambda: not net.ticks_to_drop, engine.TICK_MS + 10, 10)
    time.sleep_ms(150)  # background work goes by the real clock
    assert not Timer.running
    net.chip.arrive(floods.INTRODUCTION)
    net.run(100, 10)
    assert Timer.running and net.answers_within() == 1
    net.check()


def case_the_interrupt_works_again_after_a_brown_out():
    net = Board()
    net.chip.reset()
    net.run(3000, 10)
    assert net.answers_within() == 1
    net.check()


def case_background_work_waits_while_the_bus_is_held():
    net = Board()
    transfer = Transfer(net, *net.connect()).begin()
    with net.nic.hold_bus():
        transfers = net.chip.transfers
        net.run(700, 10)
        assert raises(OSError, net.nic.active, False).errno == 16  # EBUSY
        assert net.chip.transfers == transfers
    assert net.answers_within() == 1
    transfer.finish()
    net.check()


def case_threads_are_serialised():
    net = Cabled()
    net.poll = int
    outcomes = []

    def converse(port):
        try:
            with net.listen(port) as listener, tcp.socket.socket() as client:
                client.connect(("127.0.0.1", port))
                with listener.accept()[0] as server:
                    for size in range(1, 3000, 13):
                        client.write(bytes((port,)) * size)
                        assert server.read(size) == bytes((port,)) * size
            outcomes.append(None)
        except BaseException as error:
            outcomes.append(error)

    def pause(_milliseconds):
        with engine.lock:
            net.now += 1

    net.step = pause
    converse(1)  # which loads every module: MicroPython's import is not thread-safe
    _thread.stack_size(1 << 19)
    for port in (2, 3, 4):
        _thread.start_new_thread(converse, (port,))
    while len(outcomes) < 4:
        time.sleep_ms(10)
    assert outcomes == [None] * 4, outcomes
    net.check()


def case_floods_take_bounded_memory_and_a_transfer_finishes():
    net = Cabled()
    mac = net.nic.config("mac")
    for flood in floods.FLOODS:
        victim, other = net.connect()
        transfer = Transfer(net, *net.connect())
        words = bytes(victim._sk_connection.words)
        with net.listen():
            net.chip.arrive(floods.INTRODUCTION)
            for number in range(1500):
                net.chip.arrive(flood(number, mac, words))
                if number % 3 == 0:
                    net.step()
                if number == 300:  # by now each bound has been reached
                    used = heap_used()
                if number > 1200:
                    finished = transfer.move()
                if number == 1200:
                    assert heap_used() < used + 6000, flood
            assert finished, flood
        transfer.finish()
        other.abort()
        victim.close()
    for name in (
        "arp_queue_full",
        "arp_reply_limited",
        "ip_reassembly_full",
        "tcp_reassembly_full",
        "tcp_cookies_sent",
    ):
        assert counted(name), name
    net.check_usable()
