"""The rows of `tcpboard bench` that lean on the emulator, and its profiler."""

import json
import re

import pytest

from tcpboard import cli

pytestmark = pytest.mark.emulated


def bench(firmware, *words):
    return cli.main(["bench", "--firmware", str(firmware), "--profile", "fast", "--runs", "1", "--kib", "32", *words])


def test_the_profiler_accounts_for_a_streams_time(firmware, capsys):
    assert bench(firmware, "--rows", "bulk.transmit", "--cycles") == 0
    report = capsys.readouterr().out
    busy = float(re.search(r"busy for ([\d,]+) µs", report)[1].replace(",", ""))
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in report.splitlines() if line.count("|") == 6]
    assert abs(sum(float(line[2]) for line in lines[2:]) - busy) < 0.02 * busy
    (checksum,) = [line for line in lines if line[0].endswith(" checksum")]
    assert checksum[1] == "viper" and 2 <= float(checksum[4]) <= 5  # for each segment and ACK, and their IP headers


def test_no_figure_is_below_what_the_bus_needs(firmware, tmp_path, capsys):
    assert (
        bench(firmware, "--rows", "calls,moving.receive.5", "--jobs", "2", "--save", str(tmp_path / "saved.json")) == 0
    )
    assert "| SPI calls for a segment sent" in capsys.readouterr().out
    runs = json.loads((tmp_path / "saved.json").read_text())["tcp"]["runs"]
    assert runs["calls.receive"][0] >= 1 and runs["calls.transmit"][0] >= 4 and runs["moving.receive.5"][0] > 500
