"""The socket tests once more, with the errno numbers of an ESP32."""

import subprocess
import sys

import pytest

from support.cases import HOST_TESTS


@pytest.mark.only_in("source")  # which it compiles by itself
def test_every_error_has_the_ports_own_number():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "support.esp32_numbers", "-p", "no:cacheprovider"]
    result = subprocess.run([*command, "scripted", "ip", "services"], cwd=HOST_TESTS, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr
