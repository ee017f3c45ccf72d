"""The driver against the W5500 model: starting, and every fault of the chip and the cable. Runs on the Unix port."""

import errno
import sys
import time

import machine
import micropython

import tcp
from support import w5500_model as model
from support.cabled import Cabled, Transfer, counted, raises
from tcp.core import engine


def busy_network():
    net = Cabled()
    return net, Transfer(net, *net.connect()).begin()


def case_data_crosses_the_wrap_of_the_chips_pointers():
    net = Cabled()
    Transfer(net, *net.connect(), 100_000).finish()
    net.check()
    assert not [name for name in tcp.counters() if name.startswith("chip_") or "checksum" in name]


def case_the_chip_is_set_up_to_answer_nothing_by_itself():
    net = Cabled()
    assert net.chip.common[model.MR] == 0x10 and net.chip.common[0x0F:0x13] == bytes(4)  # ping block, no SIPR
    assert net.chip.common[model.SHAR : model.SHAR + 6] == net.nic.config("mac")
    assert [registers[0x1E:0x20] for registers in net.chip.sockets] == [b"\x10\x10"] + [b"\0\0"] * 7


def case_speed_and_duplex_are_what_the_chip_has_negotiated():
    net = Cabled()
    for net.chip.negotiated, expected in (0, (10, "half")), (2, (100, "half")), (4, (10, "full")), (6, (100, "full")):
        net.run(300, 10)
        assert (net.nic.status("speed"), net.nic.status("duplex")) == expected


def case_starts_from_any_chip_state():
    def scramble(chip):
        chip.common[:] = b"\x5b" * len(chip.common)
        for registers in chip.sockets:
            registers[:] = b"\x17" * len(registers)
        chip.wedged = True
        chip.select.level = 0  # a transfer was cut short

    for reset_pin in (True, False):
        Cabled(scramble, reset_pin).check_usable()


def case_no_chip_names_what_was_read_and_the_wires():
    for level in (0x00, 0xFF):
        chip = model.W5500Model(int)
        chip.stuck_at = level
        error = raises(OSError, tcp.W5500, chip.spi, chip.select)
        assert error.errno == errno.ENODEV and f"0x{level:02x}" in str(error) and "MISO" in str(error), error
        assert chip.select.level == 1
    Cabled().check_usable()


def case_a_slow_chip_is_waited_for():
    for with_pin in (True, False):
        chip = model.W5500Model(time.ticks_ms)
        time.sleep_ms(200)
        chip.waking_ms = 200
        tcp.W5500(chip.spi, chip.select, chip.reset_pin if with_pin else None).active(True)
        assert chip.resets > 1 and chip.socket[model.SN_SR] == model.SOCK_MACRAW


def case_a_slow_chip_is_reset_in_the_background_without_a_wait():
    net, transfer = busy_network()
    net.chip.waking_ms = 200
    net.chip.wedged = True
    net.until(lambda: transfer.move() or counted("chip_reset"), 2000)
    transfers = net.chip.transfers
    net.run(190, 1)
    assert net.chip.transfers - transfers < 10  # a driver that waited would poll, on a clock that stands still
    transfer.finish()
    assert counted("chip_reset") == 1
    net.check()


def case_a_slow_chip_is_not_reset_after_a_brown_out():
    net = Cabled()
    net.chip.waking_ms = 240
    net.run(240, 10)
    net.chip.reset()
    net.until(lambda: counted("chip_reopened"), 600)
    assert not counted("chip_reset")
    net.check_usable()


def case_reserved_bits_may_read_as_ones():
    Cabled(lambda chip: setattr(chip, "reserved_ones", True)).check_usable()


def _setup_is_loaded():
    names = "tcp.link.w5500_setup", "tcp._w5500_set"  # in the source, and in a build
    return any(hasattr(sys.modules.get(name), "__file__") for name in names)


def case_the_setup_code_leaves_ram_and_recovery_waits_for_heap():
    tcp.core.features.resident = False
    net = Cabled()
    assert not _setup_is_loaded()
    net.chip.reset()
    poll = engine.poll  # in a build, looking it up allocates
    for _ in range(8):
        net.now += 250
        micropython.heap_lock()
        poll()
        micropython.heap_unlock()
    assert net.chip.socket[model.SN_SR] != model.SOCK_MACRAW
    net.check_usable()
    assert not _setup_is_loaded()


def case_the_mac_is_stable_local_and_the_boards_own():

    class Board:
        identity = b"one"
        unique_id = staticmethod(lambda: Board.identity)

    net = Cabled()
    sys.modules["machine"] = Board
    macs = []
    for Board.identity in (b"one", b"two", b"one"):
        net.plug_in()
        macs.append(net.nic.config("mac"))
    sys.modules["machine"] = machine
    assert macs[0] == macs[2] != macs[1] and all(mac[0] & 3 == 2 for mac in macs)


def case_a_new_mac_reaches_the_chips_filter():
    net, transfer = busy_network()
    net.nic.config(mac="02:00:00:12:34:56")
    transfer.finish()
    net.check()


def case_cable_pulled_for_a_second():
    net, transfer = busy_network()
    net.chip.cable = False
    net.run(1000)
    assert net.nic.status() == 0 and counted("link_downs") == 1
    net.chip.cable = True
    transfer.finish(5000)
    net.check()


def case_a_returning_cable_ends_the_back_off():
    net = Cabled()
    board, other = net.connect()
    net.chip.cable = False
    board.write(b"late")
    net.run(200_000, 250)
    net.chip.cable = True
    assert net.until(lambda: other.read(4), 1000) == b"late"
    net.check()


def case_cable_pulled_for_an_hour():
    net = Cabled()
    idle = net.connect()
    transfer = Transfer(net, *net.connect()).begin()
    net.chip.cable = False
    net.run(3_600_000, 1000)
    net.chip.cable = True
    assert raises(OSError, transfer.flows[0].source.write, b"x").errno in (errno.ETIMEDOUT, errno.EHOSTUNREACH)
    assert counted("tcp_timeouts") == 1
    Transfer(net, *idle).finish()
    net.check_usable()


def case_brown_out_while_idle():
    net = Cabled()
    ends = net.connect()
    net.run(1000)
    net.chip.reset()
    net.until(lambda: counted("chip_lost") and counted("chip_reopened"), 500)
    Transfer(net, *ends).finish()
    net.check()


def at_transfer(chip, number, fault):
    due = chip.transfers + number

    def strike():
        if chip.transfers >= due:
            chip.on_transfer = None
            fault()

    chip.on_transfer = strike


def at_each_transfer(fault, count=36):
    """Strike before each SPI transfer of a busy stretch in turn. Yields after each connection has finished."""
    net = Cabled()
    for number in range(count):
        transfer = Transfer(net, *net.connect(), 24_000).begin()
        at_transfer(net.chip, number, lambda: fault(net))
        yield net, transfer
        assert not net.chip.on_transfer


def case_brown_out_at_each_transfer():
    for net, transfer in at_each_transfer(lambda net: net.chip.reset()):
        reopened = counted("chip_reopened")
        net.until(lambda: transfer.move() or counted("chip_reopened") > reopened, 2000)  # noqa: B023
        transfer.finish()
        net.check(misuse_allowed=True)


def stuck_bus(level):
    for net, transfer in at_each_transfer(lambda net: setattr(net.chip, "stuck_at", level), 30):
        net.until(lambda: transfer.move() or net.chip.stuck_at is not None, 1000)  # noqa: B023
        net.run(300)
        assert net.nic.status() == 0
        net.chip.stuck_at = None
        transfer.finish()
        net.check(misuse_allowed=True)
    assert counted("chip_lost")


def case_bus_reads_zeros():
    stuck_bus(0x00)


def case_bus_reads_ones():
    stuck_bus(0xFF)


def glitch(chip, number, level):
    """Lose one transfer."""

    def begin():
        chip.stuck_at = level
        at_transfer(chip, 1, lambda: setattr(chip, "stuck_at", None))

    at_transfer(chip, number, begin)


def case_one_lost_transfer_in_a_busy_stretch():
    net = Cabled()
    for number in range(60):
        transfer = Transfer(net, *net.connect(), 24_000).begin()
        glitch(net.chip, number // 2, number % 2 * 0xFF)
        transfer.finish()
        net.check(misuse_allowed=True)


def case_one_lost_transfer_while_the_chip_is_set_up():
    net = Cabled()
    good = net.chip.common[: model.PHYCFGR], [registers[0x1E:0x20] for registers in net.chip.sockets]
    for number in range(160):
        net.chip.reset()
        glitch(net.chip, number // 2, number % 2 * 0xFF)
        net.run(4000, 250)
        net.chip.on_transfer = net.chip.stuck_at = None
        assert good == (net.chip.common[: model.PHYCFGR], [registers[0x1E:0x20] for registers in net.chip.sockets])
        net.check_usable(misuse_allowed=True)


def case_wrong_length_headers():
    net = Cabled()
    for length in (0, 1, 2, 15, 17, 61, 700, 1515, 1517, 1525, 0x4000, 0x8000, 0xFFFF):
        transfer = Transfer(net, *net.connect()).begin()
        noticed = counted("chip_bad_length")
        net.chip.wrong_length = length
        transfer.finish()
        assert counted("chip_bad_length") > noticed, length
    net.check()


def case_frames_with_tags_are_no_fault():
    net, transfer = busy_network()
    for size in range(1515, 1523):
        for kind in b"\x81\0\0\x0a", b"\x08\0\x45\0":
            net.chip.arrive(b"\xff" * 6 + b"\2\0\0\0\0\x09" + kind + bytes(size - 16))
            transfer.move()
            net.step()
    transfer.finish()
    assert (counted("ethernet_too_long") + net.chip.overflows >= 16, counted("chip_reopened")) == (True, 0)
    net.check()


def case_the_rx_buffer_overflows():
    net, transfer = busy_network()
    for _ in range(3):
        for _ in range(30):
            net.chip.arrive(b"\xff" * 6 + b"\2\0\0\0\0\x09\x88\xb5" + bytes(1500))
        transfer.move()
        net.step()
    transfer.finish()
    assert net.chip.overflows and counted("ethernet_unknown_type")
    net.check()


def case_send_ok_is_lost():
    net, transfer = busy_network()
    net.chip.send_oks_to_lose = 1
    transfer.finish()
    assert counted("chip_timeout") == 1 and not counted("chip_reset")
    net.check()


def case_a_send_never_ends():
    net, transfer = busy_network()
    net.chip.hang_send = True
    transfer.finish()
    assert counted("chip_timeout") == 1
    net.check()


def case_a_chip_that_takes_no_commands_is_reset():
    for reset_pin in (True, False):
        net = Cabled(reset_pin=reset_pin)
        transfer = Transfer(net, *net.connect()).begin()
        resets = counted("chip_reset")
        net.chip.wedged = True
        transfer.finish()
        assert counted("chip_reset") == resets + 1
        net.check()


def case_chip_select_is_high_after_an_exception_in_any_transfer():
    for kind in (KeyboardInterrupt, MemoryError, OSError):

        def fail(_net, kind=kind):
            raise kind()

        for net, transfer in at_each_transfer(fail, 30):
            try:
                while net.chip.on_transfer:
                    net.step()  # which checks the pin
            except kind:
                assert net.chip.select.level == 1
            if isinstance(engine.last_error, kind):
                engine.last_error = None
            transfer.finish()
            net.check()


def case_chip_select_is_high_after_an_exception_while_starting():
    def fail():
        raise KeyboardInterrupt

    net = Cabled()
    for number in range(40):
        at_transfer(net.chip, number, fail)
        raises(KeyboardInterrupt, net.plug_in)
        assert net.chip.select.level == 1, number
    net.plug_in()
    net.check_usable()


def case_another_device_holds_the_bus():
    net, transfer = busy_network()
    chip = net.chip
    for _ in range(3):
        with net.nic.hold_bus():
            transfers = chip.transfers
            chip.spi.init(baudrate=400_000, polarity=1, bits=16)
            transfer.flows[0].write()  # it is kept for later, or refused
            assert raises(OSError, net.listen).errno == 16  # EBUSY
            assert chip.transfers == transfers and chip.select.level == 1
        net.step()
    transfer.finish()
    net.check()


def case_the_bus_comes_back_as_the_chip_had_it():
    net = Cabled()
    net.chip.spi.init(baudrate=400_000)  # the other device's driver starts up
    try:
        with net.nic.hold_bus():
            net.chip.spi.init(phase=1)
            sys.exit()
    except SystemExit:
        net.check_usable()
