"""A program's whole life, over a lossy cable, while a striker interrupts it. It runs on the Unix port."""

import errno
import random

import peer.socket
from insides import member

import tcp
import tcp.socket
from faults import striker as strikers
from faults.timed_board import Board, Timer
from support.cabled import BOARD, PEER, STREAM, Cabled, Flow, Transfer
from tcp.core import engine
from tcp.transport import budget, receiving
from tcp.transport.tcb import RCV_NXT, SND_UNA


def struck_by_ctrl_c():
    return striker.interrupted and isinstance(striker, strikers.CtrlC)


class StruckWrites(Flow):
    def _written(self):
        connection = member(self.source, "_sk_connection")
        first = int.from_bytes(member(connection, "words")[SND_UNA : SND_UNA + 4], "big")
        return first + member(connection, "tcb.snd_queued")

    def write(self):
        """Only Ctrl-C may keep a call from saying how much it took."""
        if self.sent < self.size:
            before = self._written()
            told = striker.attempt(self.source.write, STREAM[self.sent : min(self.sent + 5000, self.size)]) or 0
            taken = (self._written() - before) & 0xFFFFFFFF
            assert struck_by_ctrl_c() or told == taken, f"write() has hidden {taken - told} bytes"
            self.sent += taken


class StruckReads(Flow):
    def _taken(self):
        connection = member(self.sink, "_sk_connection")
        return int.from_bytes(member(connection, "words")[RCV_NXT : RCV_NXT + 4], "big") - receiving.unread(connection)

    def read(self):
        """What leaves the connection must reach the program, unless Ctrl-C keeps a call from returning it."""
        before = self._taken()
        self.buffer[:] = bytes(len(self.buffer))
        # To give back part of a line takes a few bytes of heap, which FullHeap denies.
        method = random.choice((None, None, "read", "recv", not isinstance(striker, strikers.FullHeap) and "readline"))
        if method:
            data = ignoring((errno.EAGAIN,), getattr(self.sink, method), random.choice((9, 700, len(self.buffer))))
            self.buffer[: len(data or b"")] = data or b""
            told = len(data or b"")
        else:
            told = striker.attempt(self.sink.readinto, self.buffer) or 0
        taken = (self._taken() - before) & 0xFFFFFFFF
        assert taken <= len(self.buffer), "bytes have come back that were never taken"
        assert struck_by_ctrl_c() or told == taken, f"{method or 'readinto'}() has lost {taken - told} bytes"
        if struck_by_ctrl_c() and method:
            self.received += taken
        else:
            self.accept(taken)


def ignoring(numbers, function, *arguments):
    try:
        return striker.attempt(function, *arguments)
    except OSError as error:
        assert error.errno in numbers, error


def new_socket(*steps):
    """Return a non-blocking socket that has been through (method, argument) steps without interruption."""
    while True:
        sock = striker.insist(tcp.socket.socket)
        sock.setblocking(False)
        for method, argument in steps:
            ignoring((errno.EINPROGRESS,), getattr(sock, method), argument)
            if striker.interrupted:
                striker.insist(sock.close)
                break
        else:
            return sock


def accepted():
    port = random.randint(1, 1000)
    listener = new_socket(("bind", ("0.0.0.0", port)), ("listen", 1))
    while True:
        other = net.dial(port)
        result = None
        end = net.now + 100_000
        while not result and net.now < end:
            net.step(20)
            result = ignoring((errno.EAGAIN,), listener.accept)
            if striker.interrupted:  # the connection may have been on its way to the program
                break
        if result and result[1][1] == other.getsockname()[1]:
            striker.insist(listener.close)
            result[0].setblocking(False)
            return result[0], other
        assert net.now < end, "nothing to accept"
        other.abort()
        if result:
            striker.insist(result[0].close)


def connected():
    with peer.socket.socket() as listener:
        port = random.randint(1, 1000)
        listener.bind(("0.0.0.0", port))
        listener.listen(8)
        listener.setblocking(False)
        board = new_socket(("connect", (PEER, port)))
        while True:
            net.until(
                lambda: any(member(child, "tcb.state") >= 5 for child in member(listener, "_sk_connection.pending")),
                100_000,
            )
            other, (_, source_port) = listener.accept()
            if source_port == board.getsockname()[1]:
                other.setblocking(False)
                return board, other
            other.abort()


def converse(board, other):
    transfer = Transfer(net, board, other)
    transfer.flows = StruckWrites(board, other, 30_000), StruckReads(other, board, 30_000)
    net.cable.lose = lambda _frame: random.random() < 0.07

    def move():
        striker.resting = max(member(each, "_sk_connection.tcb.backoff") for each in (board, other)) > 3
        return transfer.move()

    net.until(move, 600_000, 20)
    striker.resting = False
    net.cable.lose = lambda _frame: False
    if random.getrandbits(1):
        other.shutdown(1)
        net.until(lambda: striker.attempt(board.read, 1) == b"", 100_000, 20)
    striker.insist(board.close)
    net.until(lambda: other.read(1) == b"", 100_000, 20)
    other.close()


def restart():
    nic = net.nic
    for change in (
        (nic.active, False),
        (nic.active, True),
        (nic.ifconfig, ("192.0.2.9", "255.255.255.0", PEER, PEER)),
        (nic.ifconfig, (BOARD, "255.255.255.0", PEER, PEER)),
    ):
        pollers = len(engine.pollers)
        striker.insist(*change)
        assert len(engine.pollers) <= pollers + 1
    net.until(nic.isconnected, 10_000)


def check_nothing_is_left():
    net.until(lambda: all(row["state"] == "TIME-WAIT" for row in tcp.connections()), 400_000, 100)
    net.run(1000)
    assert member(budget.state, "claimed") == 0, "the budget has leaked"
    net.check()


def live(kind, seed, rounds):
    """Print at how many places it struck."""
    global net, striker
    random.seed(seed)
    net = Cabled()
    striker = getattr(strikers, kind)()
    net.poll = lambda: striker.attempt(engine.poll)
    try:
        for number in range(rounds):
            striker.new_round((3, 10, 40)[number % 3])
            for _ in range(3):
                converse(*accepted())
                converse(*connected())
                check_nothing_is_left()
                ends = connected()
                restart()
                ends[1].abort()
                striker.insist(ends[0].close)
    except BaseException:
        print("the last strikes:", striker.history(), "the peer:", peer.connections())
        raise
    net.poll = engine.poll
    net.run(1000)
    net.check_usable()
    print(sum(striker.struck))


def print_everywhere(seed, rounds):
    """The callback writes to a connection that the program is writing to as well. Print how often it met the lock."""
    global net, striker
    random.seed(seed)
    net = Cabled()
    striker = strikers.Callback()
    net.poll = lambda: striker.attempt(engine.poll)
    board, other = net.connect()
    printed, written, heard, held = bytearray(), bytearray(), bytearray(), []

    def say():
        # Over 300 of these can come during one call, and only 4 KiB can wait.
        text = bytes(random.getrandbits(7) for _ in range(random.randint(1, 12)))
        count = board.write(text)
        if engine.busy():
            held.append(count)
            assert count == len(text), striker.history()
        printed.extend(text[: count or 0])

    def listen():
        heard.extend(other.read() or b"")
        return len(heard) >= len(printed) + len(written)

    striker.also = say
    net.cable.lose = lambda _frame: random.random() < 0.05
    for _ in range(rounds):
        striker.new_round(3)
        for _ in range(20):
            text = bytes(0x80 | byte for byte in STREAM[len(written) % 999 :][: random.choice((5, 300, 4000))])
            written.extend(text[: striker.attempt(board.write, text) or 0])
            other.write(b"typed")
            striker.attempt(board.read)
            net.step(20)
            listen()
    striker.also = None
    net.until(listen, 100_000)
    assert bytes(byte for byte in heard if byte < 0x80) == printed
    assert bytes(byte for byte in heard if byte >= 0x80) == written
    striker.insist(board.close)
    other.close()
    check_nothing_is_left()
    print(len(held))


def start_and_stop(kind, rounds):
    """As live(), for a script that makes its interface, starts it and stops it, again and again."""
    net = Board()
    striker = getattr(strikers, kind)()
    chip = net.chip
    pollers = len(engine.pollers)

    def script():
        net.nic = tcp.W5500(chip.spi, chip.select, chip.reset_pin, chip.interrupt)
        net.nic.active(True)
        net.nic.ifconfig((BOARD, "255.255.255.0", PEER, PEER))

    for _ in range(rounds):
        striker.new_round(3)
        for _ in range(40):
            striker.attempt(script)
            assert len(Timer.running) <= 1 and chip.select.level == 1, striker.history()
            striker.attempt(tcp.interface.current.active, bool(random.getrandbits(1)))
        striker.insist(script)
        striker.insist(net.nic.active, False)
        assert not (Timer.running or chip.interrupt.handler), striker.history()
        striker.insist(net.nic.active, True)
        net.until(net.nic.isconnected, 5000)
        assert net.answers_within() == 1 and len(engine.pollers) == pollers, striker.history()
        net.check_usable()
    print(sum(striker.struck))
