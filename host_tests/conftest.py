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
    config.addinivalue_line("markers", "source_only: it needs insides that a build renames, merges or drops")
    config.addinivalue_line("markers", "emulated: a board test that needs the emulator's faults, clock, pins or heap")
    config.addinivalue_line("markers", "smoke: a board test to run on each end of the range of supported firmware")
    config.addinivalue_line("markers", "only_in(profile): it is long, and one profile is enough")
    if library.PROFILE != "source":
        os.environ["TCPBOARD_LIBRARY"] = str(library.compiled())


def belongs_to_this_profile(item):
    if mark := item.get_closest_marker("only_in"):
        return library.PROFILE in mark.args
    behavioural = not {item.path.parent.name, item.path.stem}.isdisjoint(BEHAVIOUR)
    return library.PROFILE == "source" or behavioural and not item.get_closest_marker("source_only")


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[each for each in items if not belongs_to_this_profile(each)])
    items[:] = filter(belongs_to_this_profile, items)
    items.sort(key=lambda item: not item.get_closest_marker("only_in"))  # the long ones first


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        reasons = sorted({report.longrepr[2].removeprefix("Skipped: ") for report in skipped})
        terminalreporter.write_line(f"Skipped {len(skipped)} tests. To run them: {'; '.join(reasons)}.")


@pytest.fixture
def network(tmp_path):
    """A private network namespace with a TAP; see support/network.py."""
    with open_network(tmp_path) as network:
        yield network
