"""Two stacks, a faulty wire and random programs: see on_port/scenario.py.

Every byte arrives once and in order or the program gets an error that has a cause, every run ends,
and every buffer and TCB returns.
"""

import json
import os

import pytest

FIRST = int(os.environ.get("FIRST_SEED") or 1)
DEFAULT_SEEDS = 100
END = FIRST + int(os.environ.get("SEEDS") or DEFAULT_SEEDS)
BATCH = 25  # MicroPython never frees native code, so a process cannot import the library without end

# The batches of a default run each reach these, or the scenario has lost its teeth.
EXERCISED = {
    "tcp_bad_checksum",
    "tcp_congestion_notices",
    "tcp_duplicate",
    "tcp_fast_retransmissions",
    "tcp_out_of_order",
    "tcp_resets_sent",
    "tcp_retransmission_timeouts",
    "tcp_tail_probes",
    "tcp_window_probes",
}


RUNS = [(first, "ipv4") for first in range(FIRST, END, BATCH)]
RUNS += [(first, "ipv6") for first in range(FIRST, END if os.environ.get("SEEDS") else FIRST + 2 * BATCH, BATCH)]


def check_batch(simulate, program, first, exercised, *options):
    count = min(BATCH, END - first)
    output = simulate(program, first, count, *options, *["trace"] * bool(os.environ.get("TRACE")))
    failed, counters = json.loads(output.splitlines()[-1])
    if failed:
        pytest.fail(f"{output}\nSeeds {failed} failed. Repeat one: make simulate FIRST_SEED={failed[0]} SEEDS=1", False)
    assert count < BATCH or first > DEFAULT_SEEDS or exercised <= set(counters)


@pytest.mark.parametrize("first, version", RUNS)
def test_seeds(simulate, first, version):
    check_batch(simulate, "scenario.py", first, EXERCISED, version)


@pytest.mark.source_only
def test_a_seed_gives_the_same_frames_alone_and_after_others(simulate):
    alone, after_others = simulate("scenario.py", 2, 1, "trace"), simulate("scenario.py", 1, 2, "trace")
    frames = [line for line in alone.splitlines() if line.startswith("frame")]
    assert frames and [line for line in after_others.splitlines() if line.startswith("frame")][-len(frames) :] == frames


MISHAPS = {
    "arp_queue_full",
    "arp_unanswered",
    "link_downs",
    "out_of_memory",
    "tcp_dropped_sockets",
    "tcp_out_of_order",
    "udp_dropped_sockets",
}


@pytest.mark.source_only
@pytest.mark.parametrize("first", range(FIRST, END if os.environ.get("SEEDS") else FIRST + 2 * BATCH, BATCH))
def test_mishaps(simulate, first):
    """See on_port/mishaps.py."""
    check_batch(simulate, "mishaps.py", first, MISHAPS)
