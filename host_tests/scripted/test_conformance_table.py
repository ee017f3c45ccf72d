"""docs/conformance.md has a row for each requirement of RFC 9293, and names only tests that exist."""

import re
from collections import Counter
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
PAGE = (TESTS.parent.parent / "docs/conformance.md").read_text()
LAST_LABELS = {"MUST": 69, "SHLD": 31, "MAY": 18, "REC": 1}  # the RFC numbers each kind from 1, without gaps
REQUIREMENTS = [f"{kind}-{number}" for kind, last in LAST_LABELS.items() for number in range(1, last + 1)]
CITATION = r"`([\w/]+)::(\w+)`"


def exists(module, test):
    folder, _, name = module.rpartition("/")
    path = (TESTS.parent / folder if folder else TESTS) / f"test_{name}.py"
    return path.exists() and f"\ndef test_{test}(" in path.read_text()


def faults(page):
    rows = re.findall(r"^\| ((?:MUST|SHLD|MAY|REC)-\d+) \|.+\| (\w+)(: .+)? \|(.*)\|$", page, re.M)
    counts = Counter(row[0] for row in rows)
    found = [
        f"{label} has {counts[label]} rows"
        for label in {*REQUIREMENTS, *counts}
        if counts[label] != (label in REQUIREMENTS)
    ]
    for label, status, reason, tests in rows:
        if status not in (("Yes", "Partly") if label.startswith("MUST") else ("Yes", "Partly", "No", "Inapplicable")):
            found.append(f"{label} may not be {status}")
        if status != "Yes" and not reason:
            found.append(f"{label} gives no reason")
        if status in ("Yes", "Partly") and not re.search(CITATION, tests):
            found.append(f"{label} names no test")
    return found + [
        f"no test {module}::{test}" for module, test in re.findall(CITATION, page) if not exists(module, test)
    ]


def test_the_table_is_complete_and_its_tests_exist():
    assert faults(PAGE) == []


@pytest.mark.parametrize(
    "row, fault",
    [
        ("", "MUST-1 has 0 rows"),
        ("| MUST-1 | Unsigned | Yes | `flow::window` |", "no test flow::window"),
        ("| MUST-1 | Unsigned | Yes | |", "MUST-1 names no test"),
        ("| MUST-1 | Unsigned | No: too hard | |", "MUST-1 may not be No"),
        ("| MUST-1 | Unsigned | Partly | `flow::window_is_unsigned` |", "MUST-1 gives no reason"),
    ],
)
def test_a_bad_row_is_noticed(row, fault):
    assert fault in faults(re.sub(r"^\| MUST-1 .*$", row, PAGE, flags=re.M))
