"""Long spans of virtual time, and of data."""

import os

import pytest


@pytest.mark.only_in("small")
def test_a_hundred_days_of_uptime(simulate):
    assert "100 days" in simulate("uptime.py", 100)


@pytest.mark.timeout(0)  # it fails by itself when virtual time passes with no progress
def test_one_long_stream(simulate):
    """`make long-run` takes it past 4 GiB."""
    size = int(os.environ.get("STREAM_MIB") or 8) << 20
    output = simulate("long_stream.py", size)
    print(output)
    assert f"{size} bytes verified" in output
