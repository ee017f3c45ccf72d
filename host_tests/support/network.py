"""A network of its own for a test: a namespace whose kernel is 192.0.2.1/24 on tap0. No root is needed.

    def test_echo(network):                       # the `network` fixture is in conftest.py
        board = network.micropython('''
            listener = socket.socket()            # `tcp`, `nic` (192.0.2.2) and `socket` are ready
            listener.bind(("0.0.0.0", 7))
            listener.listen(1)
            print("listening")
            peer, _ = listener.accept()
            peer.write(peer.read(2))
        ''')
        board.expect("listening")                 # waits for a line that matches, and returns the match
        with network.connect((BOARD_ADDRESS, 7)) as peer:
            peer.sendall(b"hi")
            assert peer.recv(2) == b"hi"
        board.finish()                            # waits for exit status 0, and returns all the output

    network.micropython(source, prelude=NIC)      # `nic` exists but is not active; prelude="" for nothing at all
    network.run("nft", "-f", "-", input=rules)    # returns stdout, fails the test on a non-zero status
    network.start(require("dnsmasq", "dnsmasq-base"), "--no-daemon", ...)   # a Process, stopped with the test
    network.socket(AF_INET, SOCK_DGRAM)           # a CPython socket in the namespace, closed with the test
    network.sysctl("net.ipv4.tcp_sack", 0)

A daemon must not try to change its user, since only root exists in a user namespace (dnsmasq: --no-daemon).
For a wider fixture scope, use `with open_network(folder) as network`.
"""

import os
import re
import socket
import subprocess
import textwrap
import threading

import pytest

from support import library
from tcpboard import unix_port
from tcpboard.errors import ToolError, find_program
from tcpboard.namespace import BOARD_ADDRESS, HOST_ADDRESS, Namespace

PATIENCE = 60  # seconds; only a failing test waits this long

NIC = "import os, tcp; nic = tcp.TAP(int(os.getenv('TAP_FD')))"
NIC += "; nic.config(resident=False)" if library.PROFILE == "small" else ""
STATIC = (
    f"{NIC}; nic.active(True); nic.ifconfig(('{BOARD_ADDRESS}', '255.255.255.0', '{HOST_ADDRESS}', '{HOST_ADDRESS}'))"
    "; tcp.install(); import socket"
)
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}


def unavailable(reason):
    """Skip the test, except in CI, where everything must be installed."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def require(program, package):
    """Return the path of a system program that the test needs, from the Debian package `package`."""
    try:
        return find_program(program, package)
    except ToolError as error:
        unavailable(f"{error.message} {error.cure}")


class Process:
    """A running program whose output, stderr included, is collected line by line."""

    def __init__(self, popen):
        self.popen = popen
        self.lines = []
        self._next_line = 0
        self._ended = False
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._collect, daemon=True)
        self._reader.start()

    def _collect(self):
        with self.popen.stdout:
            for line in self.popen.stdout:
                with self._changed:
                    self.lines.append(line.decode(errors="replace").rstrip("\r\n"))
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    @property
    def output(self):
        return "\n".join(self.lines)

    def expect(self, pattern, timeout=PATIENCE):
        """Wait for a line, after the last one expected, in which the regular expression is found."""
        match = None

        def found():
            nonlocal match
            while not match and self._next_line < len(self.lines):
                match = re.search(pattern, self.lines[self._next_line])
                self._next_line += 1
            return match or self._ended

        with self._changed:
            self._changed.wait_for(found, timeout)
        assert match, f"no line matches {pattern!r} in:\n{self.output}"
        return match

    def send_line(self, line=""):
        self.popen.stdin.write(line.encode() + b"\n")
        self.popen.stdin.flush()

    def finish(self, timeout=PATIENCE, status=0):
        """Wait for the program to end with `status`, and return its output."""
        try:
            self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            pytest.fail(f"still running after {timeout} s:\n{self.output}")
        self._reader.join(5)
        assert self.popen.returncode == status, f"exit status {self.popen.returncode}:\n{self.output}"
        return self.output

    def stop(self):
        self.popen.terminate()
        try:
            self.popen.wait(3)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            self.popen.wait()
        self._reader.join(1)
        try:
            self.popen.stdin.close()
        except BrokenPipeError:
            pass


class Network(Namespace):
    """A Namespace that stops its processes and closes its sockets when the test ends."""

    def __init__(self, folder):
        self.folder = folder
        self._processes = []
        self._sockets = []
        super().__init__()

    def run(self, *words, input=None, timeout=PATIENCE, check=True):
        command = self.command(*map(str, words))
        result = subprocess.run(command, input=input, capture_output=True, text=True, timeout=timeout, env=_env())
        assert not (check and result.returncode), f"{words} gave {result.returncode}:\n{result.stdout}{result.stderr}"
        return result.stdout

    def start(self, *words, **options):
        options = PIPES | {"env": _env()} | options
        return self._keep(subprocess.Popen(self.command(*map(str, words)), **options))

    def micropython(self, source, *arguments, prelude=STATIC, options=(), search_path=(), variables=None):
        """Run `source` on the Unix port. `options` go to the interpreter, as in ("-X", "heapsize=200k")."""
        script = self.folder / f"script_{len(self._processes)}.py"
        script.write_text(f"{prelude}\n{textwrap.dedent(source)}")
        words = [*options, script, *map(str, arguments)]
        return self._keep(unix_port.start(words, self, search_path, variables, **PIPES))

    def sysctl(self, name, value):
        self.run("tee", "/proc/sys/" + name.replace(".", "/"), input=str(value))

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_STREAM, protocol=0):
        made = super().socket(family, kind, protocol)
        self._sockets.append(made)
        made.settimeout(PATIENCE)
        return made

    def _keep(self, popen):
        process = Process(popen)
        self._processes.append(process)
        return process

    def close(self):
        for each in self._sockets:
            each.close()
        for process in reversed(self._processes):
            process.stop()
            print(f"--- output of {process.popen.args[-1]} ---\n{process.output}")  # pytest shows it on failure
        super().close()


def _env():
    """Programs in the namespace can reach no proxy, and may live in sbin."""
    variables = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    return variables | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}


def open_network(folder):
    try:
        return Network(folder)
    except ToolError as error:
        unavailable(f"{error.message} {error.cure}")
