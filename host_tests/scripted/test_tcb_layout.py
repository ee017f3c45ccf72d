"""const() does not cross modules, so viper modules repeat the TCB's indexes. They must agree with tcb.LAYOUT."""

import re

import pytest

from tcpboard import paths

SOURCES = {
    path.stem: path.read_text() for name in ("transport", "sockets") for path in (paths.LIBRARY / name).glob("*.py")
}
STATES = "CLOSED TIME_WAIT LISTEN SYN_SENT SYN_RECEIVED ESTABLISHED CLOSE_WAIT FIN_WAIT_1 CLOSING LAST_ACK FIN_WAIT_2"
MEASURE = """
from tcp.transport import opening, tcb
def bits_of(name):
    connection = tcb.Connection(bytearray(len(opening.new_connection().words)))
    setattr(connection.tcb, name, -1)
    return int.from_bytes(connection.words, "little")
"""


@pytest.fixture
def fields(stack):
    """Each field's bits, in the TCB taken as one little-endian number."""
    stack.exec(MEASURE)
    return stack.eval("{name.upper(): bits_of(name) for name in tcb.LAYOUT}")


def lowest(bits):
    return (bits & -bits).bit_length() - 1


def constants(source):
    return {name: int(value, 0) for name, value in re.findall(r"^_?(\w+) = const\((0x\w+|\d+)\)", source, re.M)}


def test_fields_do_not_overlap(fields):
    sequence_numbers = [
        0xFFFFFFFF << 8 * constants(SOURCES["tcb"])[name] for name in ("SND_UNA", "RCV_NXT", "TS_RECENT")
    ]
    path, ports = (1 << 80) - 1, 0xFFFFFFFF << 96
    taken = 0
    for bits in path, ports, *sequence_numbers, *fields.values():
        assert bits and not taken & bits
        taken |= bits


def test_repeated_indexes_and_states_agree(fields):
    expected = {name: value for name, value in constants(SOURCES["tcb"]).items() if name in STATES.split()}
    for name, bits in fields.items():
        width = bits.bit_count()
        expected[name] = 1 << lowest(bits) % 16 if width == 1 else lowest(bits) // width
    expected |= {"FLAGS": lowest(fields["ACK_NOW"]) // 16, "MODES": lowest(fields["STAMPS"]) // 16}
    repeated = [
        (module, name, value)
        for module, source in SOURCES.items()
        for name, value in constants(source).items()
        if name in expected and module != "tcb" and (name in STATES.split()[1:] or "@micropython.viper" in source)
    ]
    assert len(repeated) > 50
    assert [(module, name) for module, name, value in repeated if value != expected[name]] == []


def test_each_bit_is_tested_in_its_own_half(fields):
    halves = {"FLAGS": lowest(fields["ACK_NOW"]) // 16, "MODES": lowest(fields["STAMPS"]) // 16}
    uses = [
        (module, half, name)
        for module, source in SOURCES.items()
        for half, names in re.findall(r"\[_(FLAGS|MODES)\] [&|]=? (?:0xFFFF \^ )?(_\w+|\([\w |]+\))", source)
        for name in re.findall(r"\b_(\w+)", names)
        if name in fields
    ]
    assert len(uses) > 20
    assert [(module, name) for module, half, name in uses if lowest(fields[name]) // 16 != halves[half]] == []
