"""Fixtures for every test folder."""

import os

import pytest

from support import library
from support.network import open_network

# These run on each build too. The board's tests always run a build.
BEHAVIOUR = (
    "board",
    "debug",
    "driver",
    "faults",
    "interop",
    "ip",
    "ipv6",
    "programs",
    "scripted",
    "services",
    "simulation",
    "test_viper_routines",
)


def pytest_configure(config):
    config.addinivalue_line("markers", "source_only: it reads the source, or replaces what a build folds or inlines")
    if library.PROFILE != "source":
        os.environ["TCPBOARD_LIBRARY"] = str(library.compiled())


def pytest_collection_modifyitems(config, items):
    if library.PROFILE != "source":
        left_out = [
            each
            for each in items
            if {each.path.parent.name, each.path.stem}.isdisjoint(BEHAVIOUR) or each.get_closest_marker("source_only")
        ]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [each for each in items if each not in left_out]


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        reasons = sorted({report.longrepr[2].removeprefix("Skipped: ") for report in skipped})
        terminalreporter.write_line(f"Skipped {len(skipped)} tests. To run them: {'; '.join(reasons)}.")


@pytest.fixture
def network(tmp_path):
    """A private network namespace with a TAP; see support/network.py."""
    with open_network(tmp_path) as network:
        yield network
