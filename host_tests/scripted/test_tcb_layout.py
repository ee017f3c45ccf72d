"""The TCB's fields are placed by hand. They must keep clear of each other, of the path and of the sequence numbers."""

import pytest

pytestmark = pytest.mark.source_only

MEASURE = """
from tcp.ip import paths
from tcp.transport import tcb
def bits_of(name):
    connection = tcb.Connection(bytearray(tcb.TCB_BYTES + 4))
    setattr(connection.tcb, name, -1)
    return int.from_bytes(connection.words, "little")
"""
GROUPS = {
    "decorated": ("reordered", "echo_ce", "send_cwr", "urgent"),
    "troubled": ("reordered", "echo_ce", "send_cwr", "urgent", "recovering", "probed"),
}
PLACES = {"paths.LOCAL": 4, "paths.PEER": 4, "paths.PORTS": 4, "paths.TTL": 1, "paths.DIFFSERV": 1}
PLACES |= {"tcb.SND_UNA": 4, "tcb.RCV_NXT": 4, "tcb.TS_RECENT": 4}


@pytest.fixture
def fields(stack):
    """Each field's bits, in the TCB taken as one little-endian number."""
    stack.exec(MEASURE)
    return stack.eval("{name: bits_of(name) for name in tcb.Tcb[0]}")


def test_fields_do_not_overlap(stack, fields):
    places = {name: (1 << 8 * size) - 1 << 8 * stack.eval(name) for name, size in PLACES.items()}
    taken = 0
    for name, bits in (places | fields).items():
        if name not in GROUPS:
            assert bits and not taken & bits, name
            taken |= bits
    assert taken.bit_length() <= 8 * stack.eval("tcb.TCB_BYTES")


def test_a_group_covers_exactly_its_flags(fields):
    for group, members in GROUPS.items():
        assert fields[group] == sum(fields[name] for name in members)
