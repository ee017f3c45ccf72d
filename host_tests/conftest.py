"""Fixtures for every test folder."""

import pytest

from support.network import open_network


@pytest.fixture
def network(tmp_path):
    """A private network namespace with a TAP; see support/network.py."""
    with open_network(tmp_path) as network:
        yield network
