"""`tcpboard bench` without a board: rows, saved figures, the table and the chart."""

import json

import pytest

from tcpboard import cli
from tcpboard.bench import rows

SAVED = {
    "lwIP": {"where": "emulated", "runs": {"bulk.receive": [9.0, 1.0, 9.4], "churn": [None]}},
    "tcp": {"where": "real board", "runs": {"bulk.receive": [15.0, None, 16.0], "heap.listening": [180000]}},
}


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "saved.json").write_text(json.dumps(SAVED))
    (tmp_path / "other.json").write_text('{"tcp": {"where": "here", "runs": {"churn": ["fast"]}}}')


def test_rows_are_chosen_by_whole_parts_of_their_names():
    assert [row.name for row in rows.select("idle.25, bulk")] == ["bulk.receive", "bulk.transmit", "idle.25"]


def test_the_table_has_medians_and_owns_up_to_failures(capsys):
    assert cli.main(["bench", "--load", "saved.json"]) == 0
    heading, _, *lines = capsys.readouterr().out.splitlines()
    assert [[cell.strip() for cell in line.split("|")[1:-1]] for line in (heading, *lines)] == [
        ["Median", "Unit", "tcp (real board)", "lwIP (emulated)"],
        ["Receive, readinto and write", "Mbit/s", "15.5 (1 of 3 failed)", "9.0"],
        ["Short connections", "a second", "", "(1 of 1 failed)"],
        ["Heap free, listening", "bytes", "180,000", ""],
    ]


def test_saving_keeps_every_run_and_the_chart_shows_the_medians(tmp_path):
    assert cli.main(["bench", "--load", "saved.json", "--rows", "bulk", "--save", "new.json", "--chart", "a.svg"]) == 0
    assert json.loads((tmp_path / "new.json").read_text()) == SAVED
    chart = (tmp_path / "a.svg").read_text()
    assert all(f">{text}<" in chart for text in ("15.5", "9.0", "lwIP (emulated)", "readinto and write"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "nothing to measure"),
        ("--load missing.json", "Cannot read"),
        ("--load other.json", "does not hold benchmark results"),
        ("--load saved.json --rows bul", "no row 'bul'"),
        ("--load saved.json --rows churn --chart a.svg", "no figure in Mbit/s"),
        ("--load saved.json --kib 5", "multiple of 4"),
        ("--port missing", "needs an address"),
        ("--port missing --address 192.0.2/24", "not an IPv4 address"),
    ],
)
def test_bad_input(capsys, words, message):
    assert cli.main(["bench", *words.split()]) == 1
    assert message in capsys.readouterr().err
