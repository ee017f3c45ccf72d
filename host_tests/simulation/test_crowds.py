"""No connection can stall another: see on_port/crowd.py."""

import pytest


@pytest.mark.source_only
@pytest.mark.parametrize("buffers", [4096, 49152])
@pytest.mark.parametrize("seed, connections", [(1, 9), (2, 24), (3, 60), (4, 256)])
def test_every_willing_pair_finishes_in_bounded_time(simulate, seed, connections, buffers):
    assert "willing pairs finished" in simulate("crowd.py", seed, connections, buffers)
