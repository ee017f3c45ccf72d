"""Someone who only flashes installs little, and the other commands fetch what they lack."""

import subprocess
import sys
import zipfile

import pytest

from tcpboard import extras, paths
from tcpboard.errors import ToolError


def test_no_command_loads_an_extra_before_it_needs_it():
    commands = ", ".join(f"tcpboard.commands.{path.stem}" for path in (paths.PACKAGE / "commands").glob("[a-z]*.py"))
    code = f"import sys, {commands}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "tcpboard.commands.plot" in loaded
    assert {"matplotlib", "littlefs", "rp2040py"}.isdisjoint(loaded)


def test_the_extras_are_those_of_the_package():
    assert [each.partition(">")[0] for each in extras.requirements("plots")] == ["matplotlib"]
    assert len(extras.requirements("emulator")) == 2


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    """The only place where pip may look, for an extra of the test's own."""
    (folder := tmp_path / "shelf").mkdir()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    monkeypatch.setattr(paths, "CACHE", tmp_path / "cache")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(extras, "_MODULES", {"sample": ("tcpboard_sample",)})
    monkeypatch.setattr(extras, "requirements", lambda _: ["tcpboard-sample"])
    yield folder
    sys.modules.pop("tcpboard_sample", None)


def test_a_missing_extra_is_fetched_once(shelf, capsys):
    with pytest.raises(ToolError, match=r"(?s)pip could not fetch.*tcpboard\[sample\]"):
        extras.provide("sample")
    assert list(paths.CACHE.iterdir()) == []

    with zipfile.ZipFile(wheel_path := shelf / "tcpboard_sample-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("tcpboard_sample.py", "ANSWER = 5")
        wheel.writestr(
            "tcpboard_sample-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: tcpboard-sample\nVersion: 1"
        )
        wheel.writestr("tcpboard_sample-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr("tcpboard_sample-1.dist-info/RECORD", "")
    extras.provide("sample")
    assert "Fetching tcpboard-sample" in capsys.readouterr().err

    wheel_path.unlink()
    sys.path.pop()  # as in the next run
    extras.provide("sample")
    assert __import__("tcpboard_sample").ANSWER == 5
    assert capsys.readouterr().err == ""
