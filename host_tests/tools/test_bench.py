"""`tcpboard bench` without a board: rows, saved figures, the table and the chart."""

import json
from pathlib import Path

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


def test_a_file_from_the_first_release_opens_whole(tmp_path, capsys):
    old = Path(__file__).with_name("bench_saved_by_0.1.0.json")
    assert cli.main(["bench", "--load", str(old), "--save", "new.json", "--chart", "a.svg"]) == 0
    assert (tmp_path / "new.json").read_text() == old.read_text()
    assert "| 122,016 | 199,472 |" in " ".join(capsys.readouterr().out.split())


def test_each_profile_has_a_column_and_a_bar(tmp_path, capsys):
    small = {"tcp small": {"where": "emulated", "runs": {"bulk.receive": [4.5]}}}
    (tmp_path / "saved.json").write_text(json.dumps(SAVED | small))
    assert cli.main(["bench", "--load", "saved.json", "--rows", "bulk", "--chart", "a.svg"]) == 0
    assert "failed) | 4.5 | 9.0 |" in " ".join(capsys.readouterr().out.split())
    assert ">tcp small (emulated)<" in (tmp_path / "a.svg").read_text()


def test_a_pages_table_is_replaced_and_the_rest_kept(tmp_path, capsys):
    (tmp_path / "page.md").write_text("Before\n\n| Median |\n| - |\n| old |\n\n| Another |\n")
    assert cli.main(["bench", "--load", "saved.json", "--page", "page.md"]) == 0
    assert (tmp_path / "page.md").read_text() == f"Before\n\n{capsys.readouterr().out}\n| Another |\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "nothing to measure"),
        ("--load missing.json", "Cannot read"),
        ("--load other.json", "does not hold benchmark results"),
        ("--load saved.json --rows bul", "no row 'bul'"),
        ("--load saved.json --rows churn --chart a.svg", "no figure in Mbit/s"),
        ("--load saved.json --page saved.json", "has no table of results"),
        ("--load saved.json --page missing.md", "Cannot change"),
        ("--load saved.json --kib 5", "multiple of 4"),
        ("--load saved.json --elf saved.json", "--elf needs --cycles"),
        ("--load saved.json --cycles --elf saved.json", "has no symbols"),
        ("--port missing --address 192.0.2.2 --jobs 2", "for the emulated board"),
        ("--port missing", "needs an address"),
        ("--port missing --address 192.0.2/24", "not an IPv4 address"),
    ],
)
def test_bad_input(capsys, words, message):
    assert cli.main(["bench", *words.split()]) == 1
    assert message in capsys.readouterr().err
