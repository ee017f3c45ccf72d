"""`tcpboard run`, the command line, and the installed package."""

import os
import re
import shlex
import subprocess
import sys
import textwrap
import zipfile

import pytest

from support.network import PIPES, Process, require
from support.stand_in_board import StandInBoard
from tcpboard import bundle, cli, paths, standard_modules

TCPBOARD = [sys.executable, "-m", "tcpboard"]
SERVER = """
    import socket
    import greeting
    listener = socket.socket()
    listener.bind(("0.0.0.0", 80))
    listener.listen(1)
    print("listening", __name__)
    peer = listener.accept()[0]
    while peer.readline().strip():
        pass
    peer.write(b"HTTP/1.0 200 OK\\r\\n\\r\\n" + greeting.TEXT)
    peer.close()
"""


@pytest.fixture
def tcpboard(network, tmp_path):
    """Start the command in a scratch folder. The network fixture is here to skip where there are no namespaces."""
    started = []

    def start(*words, **options):
        started.append(Process(subprocess.Popen([*TCPBOARD, *words], cwd=tmp_path, **PIPES, **options)))
        return started[-1]

    yield start
    for process in started:
        process.stop()


@pytest.fixture
def curl():
    return [require("curl", "curl"), "-sSf", "--noproxy", "*", "--max-time", "60", "http://192.0.2.2/"]


@pytest.fixture
def server(tmp_path):
    (tmp_path / "app").mkdir()
    (tmp_path / "app/greeting.py").write_text("TEXT = b'hello from next door'")
    (tmp_path / "app/server.py").write_text(textwrap.dedent(SERVER), encoding="utf-8-sig")
    return "app/server.py"


def test_a_plain_socket_program_is_reached_by_a_command(tcpboard, server, curl):
    output = tcpboard("run", server, "--", *curl).finish()
    assert "listening __main__" in output
    assert "hello from next door" in output


def test_it_is_reached_from_another_terminal(tcpboard, server, curl):
    program = tcpboard("run", "--pause", server)
    shell = shlex.split(program.expect("A shell in that network: (.*)")[1])
    program.send_line()
    program.expect("listening")
    assert subprocess.check_output(shell, input=shlex.join(curl), text=True) == "hello from next door"
    program.finish()


def test_the_status_is_the_commands_and_an_example_needs_no_path(tcpboard, curl):
    command = f"{shlex.join(curl)}; exit 7"
    assert "Free heap" in tcpboard("run", "status_page", "--", "sh", "-c", command).finish(status=7)


def test_a_failing_program_shows_its_own_line(tcpboard, tmp_path):
    (tmp_path / "broken.py").write_text("\n1 / 0\n")
    assert 'File "broken.py", line 2' in tcpboard("run", "broken.py", "--", "true").finish(status=1)


def test_stopping_the_command_stops_the_program(tcpboard, tmp_path):
    (tmp_path / "idle.py").write_text("print('pid', open('/proc/self/stat').read().split()[0])")
    program = tcpboard("run", "--stay", "idle.py")
    pid = program.expect(r"pid (\d+)")[1]
    program.popen.terminate()
    program.finish(status=143)
    assert not os.path.exists(f"/proc/{pid}")


def test_a_missing_script_lists_the_examples(tcpboard):
    assert "echo_server" in tcpboard("run", "nothing.py").finish(status=1)


def test_every_command_is_in_the_help_and_the_manual(tcpboard):
    listed = re.findall(r"^    (\w+) +\S", tcpboard().finish(), re.MULTILINE)
    assert listed == sorted(path.stem for path in cli.COMMANDS.glob("[a-z]*.py"))
    manual = (paths.ROOT / "docs/tools.md").read_text()
    assert [name for name in listed if f"tcpboard {name}" not in manual] == []


def test_the_wheel_runs_the_demo_and_flashes_outside_the_checkout(tcpboard, network, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=paths.ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    env = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    assert (site / "tcp-stubs/__init__.pyi").exists()
    assert "all 4,194,304 came back intact" in tcpboard("demo", env=env).finish(timeout=180)
    assert str(tmp_path / "cache") in tcpboard("build", "--board", "esp32", "--profile", "small", env=env).finish(180)

    (site / "tcpboard/bundled/lib/tcp/only_in_the_wheel.py").touch()
    board = StandInBoard(network, tmp_path / "flash")
    try:
        tcpboard("flash", "--port", board.port, "--board", "esp32", "--wait", "0", env=env).finish(timeout=180)
    finally:
        board.close()
    extras = {"main.py", bundle.BOARD_FILE, bundle.NAMES_FILE, "lib/tcp/only_in_the_wheel.py"}
    assert board.files().keys() == bundle.sources().keys() | standard_modules.modules().keys() | extras
