"""`tcpboard build`, and the lists of the library's files."""

import ast
import functools
import json
import os
import re
import runpy
import struct
import subprocess
import sys
import types
from pathlib import Path

import pytest

from support import library as support_library
from support.network import BOARD_ADDRESS
from tcpboard import boards, bundle, cli, compiler, mip_package, paths, tracebacks, unix_port
from tcpboard.compiler import PROFILES, Variant, container, freezing
from tcpboard.compiler.plan import LIBRARY, Plan
from tcpboard.compiler.syntax import is_viper
from tcpboard.errors import ToolError

NATIVE_ARCHITECTURE = {"armv6m": 4, "armv7emsp": 7, "xtensawin": 10, "rv32imc": 11}  # in an .mpy file's header
FAST = Variant("fast", "armv6m")


@pytest.fixture
def library(tmp_path, monkeypatch):
    """A library of two files in place of the real one."""
    folder = tmp_path / "lib" / "tcp"
    (folder / "core").mkdir(parents=True)
    (folder / "__init__.py").write_text("from .core.clock import now as now\n")
    (folder / "core" / "clock.py").write_text("def now():\n    return 2\n")
    for name, path in {"ROOT": "", "LIBRARY": "lib/tcp", "FIRMWARE": "firmware", "BUILD": "build"}.items():
        monkeypatch.setattr(paths, name, tmp_path / path)
    monkeypatch.setattr(compiler, "translate", functools.partial(compiler.translate, plan=Plan()))
    return folder


@pytest.mark.parametrize("profile", PROFILES)
def test_the_library_builds_for_every_architecture(profile):
    assert cli.main(["build", "--profile", profile]) == 0
    for architecture in boards.ARCHITECTURES:
        folder = bundle.folder(Variant(profile, architecture)) / "lib" / "tcp"
        version, sub_version = bundle.MPY_VERSION
        native = bytes([ord("M"), version, NATIVE_ARCHITECTURE[architecture] << 2 | sub_version])
        assert {path.read_bytes()[:3] for path in folder.rglob("*.mpy")} == {native, bytes([ord("M"), version, 0])}


@pytest.mark.parametrize("profile", PROFILES)
def test_no_machine_code_looks_like_a_pointer_into_an_rp2040s_heap(profile):
    for name, content in bundle.build(Variant(profile, "armv6m"))[0].items():
        for code in container.viper_code(content) if name.endswith(".mpy") else ():
            words = struct.unpack_from(f"<{len(code) // 4}I", code)
            assert [word for word in words if word in range(0x20000000, 0x20042000, 16)] == [], name


@pytest.mark.parametrize("profile", PROFILES)
def test_no_armv6m_code_needs_an_aligned_literal(profile):
    files, _ = bundle.build(Variant(profile, "armv6m", stock_viper=True))
    assert [name for name, content in files.items() if name.endswith(".mpy") and freezing.has_literal(content)] == []


@pytest.mark.parametrize(
    "variant",
    [Variant(profile, architecture) for profile in PROFILES for architecture in ("xtensawin", "rv32imc")]
    + [Variant("fast", "xtensawin", lean=True)],
    ids=str,
)
def test_an_esp32_loads_all_its_machine_code_at_the_start(variant):
    files, _ = bundle.build(variant)
    native = {name for name, content in files.items() if name.endswith(".mpy") and content[2] >> 2}
    names = {line.split()[0]: line.split()[3] for line in files[bundle.NAMES_FILE].decode().splitlines()[1:]}
    staying = {f"lib/tcp/{unit}.mpy" for unit in LIBRARY.staying}
    sources = {names[name[4:-4].replace("/", ".")].partition(":")[0] for name in native - staying}
    early = {f"lib/tcp/{name}.py" for name in ("link/w5500", "link/bus_portable", "core/background_timer")}
    assert sources <= early | {"lib/tcp/link/bus_rp2.py"}  # which an ESP32 never loads


@pytest.mark.parametrize("architecture", ["armv6m", "xtensawin"])
@pytest.mark.parametrize("profile", PROFILES)
def test_no_function_that_a_traceback_can_show_has_a_false_name(profile, architecture):
    variant = Variant(profile, architecture)
    rows = tracebacks.functions(bundle.build(variant)[0][bundle.NAMES_FILE])
    listed = {(module, built): name.rpartition(".")[2] for module, built, name, _, _ in rows}
    shown = []
    for path in (source := bundle.folder(variant) / "source").rglob("*.py"):
        module = ".".join(path.relative_to(source).with_suffix("").parts).removesuffix(".__init__")
        functions = [each for each in ast.walk(ast.parse(path.read_text())) if isinstance(each, ast.FunctionDef)]
        shown += [(each.name, listed[module, each.name]) for each in functions if not is_viper(each)]
    assert len(shown) > 500
    short = [built for built, name in shown if built != name]
    assert not short if profile == "fast" else all(re.fullmatch(r"_\d\w\w?", name) for name in short)


def test_explain_reads_the_names_of_an_earlier_release():
    """Those had borrowed names. These lines are from the `fast` build of 2b4b000."""
    names = Path(__file__).with_name("names_of_2b4b000.txt").read_bytes()
    module, borrowed, name, path, line = tracebacks.functions(names)[0]
    assert (tracebacks.profile_of(names), borrowed != name) == ("fast", True)
    frame = f'  File "{module}", line 1, in {borrowed}'
    assert tracebacks.explain(frame, names) == f'  File "{path}", line {line}, in {name}'


@pytest.mark.parametrize("call", ["tcp.start()", "tcp.W5500(None, None)"])
def test_a_library_that_does_not_fit_names_the_small_profile(call):
    variant = Variant("fast", support_library.architecture())
    bundle.build(variant)
    command = [unix_port.find(), "-X", "heapsize=40K", "-c", f"import tcp; {call}"]
    result = subprocess.run(command, env={"MICROPYPATH": f"{bundle.folder(variant)}/lib"}, capture_output=True)
    assert b"MemoryError: no room for tcp: try flash --profile small" in result.stdout + result.stderr


@pytest.mark.parametrize("profile", PROFILES)
def test_a_build_with_every_name_shortened_serves_a_program(network, profile, monkeypatch):
    variant = Variant(profile, support_library.architecture())
    modules = [
        name[4:-4].replace("/", ".").removesuffix(".__init__")
        for name in bundle.build(variant)[0]
        if name.endswith(".mpy") and "esp32" not in name  # which import that port's own modules
    ]
    monkeypatch.setenv("TCPBOARD_LIBRARY", str(bundle.folder(variant) / "lib"))
    program = network.micropython(
        f"""
        import tcp
        tcp.start("{BOARD_ADDRESS}/24")
        import socket
        listener = socket.socket()
        listener.bind(("0.0.0.0", 7))
        listener.listen(1)
        print("ready")
        peer, _ = listener.accept()
        peer.write(peer.read(30000) + peer.readline())
        print(peer.status()["state"], tcp.counters().get("internal_error"))
        for name in {[name for name in modules if "bus_rp2" not in name and name != "tcp_boot"]!r}:
            __import__(name)
        """,
        prelude="",
    )
    program.expect("ready")
    data = bytes(range(250)) * 120 + b"end\n"
    with network.connect((BOARD_ADDRESS, 7), 20) as peer:
        peer.sendall(data)
        assert peer.makefile("rb").read(len(data)) == data
        assert program.finish() == "ready\nESTABLISHED None"


def test_only_a_change_is_built_again(library):
    assert [bundle.build(FAST)[1] for _ in range(2)] == [True, False]
    (library / "__init__.py").write_text("VALUE = 'changed'\n")
    files, made = bundle.build(FAST)
    assert made
    assert b"changed" in files["lib/tcp/__init__.mpy"]


def test_a_damaged_product_is_made_again(library):
    files, _ = bundle.build(FAST)
    (bundle.folder(FAST) / "lib/tcp/_clock.mpy").write_bytes(b"M")
    assert bundle.build(FAST) == (files, True)


def test_a_removed_source_takes_its_product_with_it(library):
    bundle.build(FAST)
    (library / "__init__.py").write_text("")
    (library / "core" / "clock.py").unlink()
    assert list(bundle.build(FAST)[0]) == ["lib/tcp/__init__.mpy", bundle.NAMES_FILE]
    assert not list(bundle.folder(FAST).rglob("*clock.*"))


def test_no_host_path_is_kept_in_the_boards_ram(library):
    content = bundle.build(FAST)[0]["lib/tcp/_clock.mpy"]
    assert b"tcp._clock\0" in content
    assert b"/" not in content


def test_a_compile_error_names_file_and_line(library):
    (library / "core" / "clock.py").write_text("VALUE = 2\ndef (\n")
    with pytest.raises(ToolError, match="core/clock.py:2: invalid syntax"):
        bundle.build(FAST)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_explain_puts_the_source_into_a_traceback(library, tmp_path, capsys, encoding, line_end):
    bundle.build(small := Variant("small", "armv6m"))
    short = re.search(r"def (\w+)", (bundle.folder(small) / "source/tcp/_clock.py").read_text())[1]
    pasted = tmp_path / "pasted"
    text = f'  File "m\xe4in.py", line 3, in _a\n  File "tcp._clock", line 1, in {short}\n'
    pasted.write_text(text, encoding, newline=line_end)
    assert cli.main(["explain", str(pasted), "--profile", "small"]) == 0
    explained = '  File "m\xe4in.py", line 3, in _a\n  File "lib/tcp/core/clock.py", line 1, in now\n'
    assert capsys.readouterr().out == explained


def test_explain_takes_any_letters_in_an_ascii_locale():
    variables = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "tcpboard", "explain", "--profile", "small"]
    result = subprocess.run(command, input="ValueError: 21 \xb0C\n".encode(), env=variables, capture_output=True)
    assert (result.returncode, result.stdout) == (0, b"ValueError: 21 \\xb0C\n"), result.stderr


def test_package_json_lists_the_whole_library():
    text = (paths.ROOT / "package.json").read_text()
    listed = {paths.ROOT / source for target, source in json.loads(text)["urls"] if target.startswith("tcp/")}
    assert listed == set(paths.LIBRARY.rglob("*.py")), "run `make package.json`"
    assert text == mip_package.render(), "run `make package.json`"


@pytest.mark.parametrize("chosen, profile", [({}, "fast"), ({"profile": "small"}, "small")])
def test_the_manifest_freezes_a_build(monkeypatch, chosen, profile):
    frozen = []

    def package(name, base_path, opt):
        frozen.append(paths.ROOT / base_path / name)

    options = types.SimpleNamespace(defaults=lambda **defaults: vars(options).update(defaults | chosen))
    monkeypatch.chdir(paths.ROOT)
    monkeypatch.setenv("MAKEFLAGS", "-- BOARD=RPI_PICO")
    runpy.run_path("manifest.py", {"package": package, "options": options})
    assert frozen == [bundle.folder(Variant(profile, "armv6m", stock_viper=True)) / "source/tcp"]
    assert not bundle.build(Variant(profile, "armv6m", stock_viper=True))[1]


def test_make_asks_for_a_firmware_image():
    result = subprocess.run(["make", "-n", "test-board", "RP2040_FIRMWARE="], cwd=paths.ROOT, capture_output=True)
    assert result.returncode
    assert b"https://micropython.org/download/RPI_PICO/" in result.stderr
