"""`tcpboard build`, and the lists of the library's files."""

import json
import runpy
import subprocess

import pytest

from tcpboard import boards, bundle, cli, mip_package, paths
from tcpboard.errors import ToolError

NATIVE_ARCHITECTURE = {"armv6m": 4, "armv7emsp": 7, "xtensawin": 10, "rv32imc": 11}  # in an .mpy file's header


@pytest.fixture
def library(tmp_path, monkeypatch):
    """A library of two files in place of the real one."""
    folder = tmp_path / "lib" / "tcp"
    (folder / "core").mkdir(parents=True)
    (folder / "__init__.py").write_text("VALUE = 1\n")
    (folder / "core" / "clock.py").write_text("VALUE = 2\n")
    for name, path in {"ROOT": "", "LIBRARY": "lib/tcp", "FIRMWARE": "firmware", "BUILD": "build"}.items():
        monkeypatch.setattr(paths, name, tmp_path / path)
    return folder


def test_the_library_builds_for_every_architecture(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "BUILD", tmp_path)
    assert cli.main(["build"]) == 0
    sources = {path.relative_to(paths.LIBRARY).with_suffix(".mpy") for path in paths.LIBRARY.rglob("*.py")}
    for architecture in boards.ARCHITECTURES:
        folder = tmp_path / architecture / "lib" / "tcp"
        headers = {path.relative_to(folder): path.read_bytes()[:3] for path in folder.rglob("*.mpy")}
        assert headers.keys() == sources
        version, sub_version = bundle.MPY_VERSION
        native = bytes([ord("M"), version, NATIVE_ARCHITECTURE[architecture] << 2 | sub_version])
        assert set(headers.values()) == {native, bytes([ord("M"), version, 0])}


def test_only_what_changed_is_compiled(library):
    assert [bundle.build("armv6m")[1] for _ in range(2)] == [2, 0]
    (library / "__init__.py").write_text("VALUE = 'changed'\n")
    files, made = bundle.build("armv6m")
    assert made == 1
    assert b"changed" in files["lib/tcp/__init__.mpy"]


def test_a_damaged_product_is_made_again(library):
    files, _ = bundle.build("armv6m")
    (paths.BUILD / "armv6m/lib/tcp/core/clock.mpy").write_bytes(b"M")
    assert bundle.build("armv6m") == (files, 1)


def test_a_removed_source_takes_its_product_with_it(library):
    bundle.build("armv6m")
    (library / "core" / "clock.py").unlink()
    assert list(bundle.build("armv6m")[0]) == ["lib/tcp/__init__.mpy"]
    assert not (paths.BUILD / "armv6m/lib/tcp/core/clock.mpy").exists()


def test_no_host_path_is_kept_in_the_boards_ram(library):
    content = bundle.build("armv6m")[0]["lib/tcp/core/clock.mpy"]
    assert b"tcp.core.clock\0" in content
    assert b"/" not in content


def test_a_compile_error_names_file_and_line(library):
    (library / "core" / "clock.py").write_text("VALUE = 2\ndef (\n")
    with pytest.raises(ToolError, match="clock.py does not compile(.|\n)*line 2"):
        bundle.build("rv32imc")


def test_package_json_lists_the_whole_library():
    text = (paths.ROOT / "package.json").read_text()
    listed = {paths.ROOT / source for _, source in json.loads(text)["urls"]}
    assert listed == set(paths.LIBRARY.rglob("*.py")), "run `make package.json`"
    assert text == mip_package.render(), "run `make package.json`"


def test_the_manifest_freezes_the_library():
    frozen = []

    def package(name, base_path, opt):
        frozen.append(paths.ROOT / base_path / name)

    runpy.run_path(paths.ROOT / "manifest.py", {"package": package})
    assert frozen == [paths.LIBRARY]


def test_make_asks_for_a_firmware_image():
    result = subprocess.run(["make", "-n", "test-board", "RP2040_FIRMWARE="], cwd=paths.ROOT, capture_output=True)
    assert result.returncode
    assert b"https://micropython.org/download/RPI_PICO/" in result.stderr
