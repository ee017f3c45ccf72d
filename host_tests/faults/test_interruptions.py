"""Ctrl-C, callbacks and MemoryError at hundreds of places lose no data, leak nothing, and leave the stack usable."""

import pytest

from support import cases, instrument


@pytest.mark.parametrize(
    "striker, probes, rounds, least",
    [("CtrlC", "jumps", 9, 300), ("Callback", "jumps", 3, 300), ("FullHeap", "lines", 6, 400)],
)
def test_a_program_is_struck_everywhere(tmp_path, striker, probes, rounds, least):
    places = cases.run(instrument.write(tmp_path, probes), "faults.interruptions", f"live({striker!r}, 1, {rounds})")
    assert int(places) > least


@pytest.mark.source_only
@pytest.mark.parametrize("striker, probes, least", [("CtrlC", "jumps", 300), ("FullHeap", "lines", 300)])
def test_every_protocol_is_struck(tmp_path, striker, probes, least):
    places = cases.run(instrument.write(tmp_path, probes), "faults.struck_services", f"play({striker!r}, 1, 8)")
    assert int(places) > least


@pytest.mark.source_only
@pytest.mark.parametrize("striker, probes", [("CtrlC", "jumps"), ("FullHeap", "lines")])
def test_starting_and_stopping_is_struck(tmp_path, striker, probes):
    places = cases.run(instrument.write(tmp_path, probes), "faults.interruptions", f"start_and_stop({striker!r}, 8)")
    assert int(places) > 40


@pytest.mark.source_only
@pytest.mark.parametrize("striker, probes", [("CtrlC", "jumps"), ("FullHeap", "lines")])
def test_ipv6_is_struck(tmp_path, striker, probes):
    places = cases.run(instrument.write(tmp_path, probes), "faults.struck_services", f"play({striker!r}, 1, 4, True)")
    assert int(places) > 200


def test_a_callback_prints_everywhere(tmp_path):
    assert int(cases.run(instrument.write(tmp_path, "jumps"), "faults.interruptions", "print_everywhere(1, 12)")) > 20


@pytest.mark.source_only
def test_dhcp_is_struck_as_it_loses_a_lease(tmp_path):
    assert int(cases.run(instrument.write(tmp_path, "jumps"), "faults.struck_services", "lose_a_lease()")) > 80
