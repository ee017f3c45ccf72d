"""The private network that the demo, `tcpboard run` and the interop tests stand on."""

import os
import socket

import pytest

from support.network import BOARD_ADDRESS, HOST_ADDRESS
from tcpboard import unix_port
from tcpboard.errors import ToolError
from tcpboard.namespace import Namespace


def test_it_is_apart_from_the_machines_network(network):
    assert network.run("readlink", "/proc/self/ns/net").strip() != os.readlink("/proc/self/ns/net")
    assert network.run("ip", "route").split()[:3] == ["192.0.2.0/24", "dev", "tap0"]
    assert "default" not in network.run("ip", "route")


def test_its_sockets_reach_the_unix_ports_tap(network):
    board = network.micropython(
        """
        import os, select
        tap = open(int(os.getenv("TAP_FD")), "rb")
        poller = select.poll()
        poller.register(tap, select.POLLIN)
        frame = bytearray(1514)
        while frame[12:14] != b"\\x08\\x06":
            poller.poll()
            tap.readinto(frame)
        print("ARP from", ".".join(str(byte) for byte in frame[28:32]))
        """,
        prelude="",
    )
    network.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"hello", (BOARD_ADDRESS, 9))
    assert board.finish() == f"ARP from {HOST_ADDRESS}"


def test_a_missing_program_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(ToolError, match="apt install iproute2"):
        Namespace()


def test_a_refused_namespace_is_explained(tmp_path, monkeypatch):
    (tmp_path / "unshare").write_text("#!/bin/sh\necho 'unshare failed: Operation not permitted' >&2\nexit 1\n")
    (tmp_path / "unshare").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(ToolError, match="Operation not permitted\n.*user namespaces"):
        Namespace()


def test_a_wrong_interpreter_is_explained(monkeypatch):
    monkeypatch.setenv("MICROPYTHON", "/no/such/micropython")
    with pytest.raises(ToolError, match="MICROPYTHON=/no/such/micropython is not a program"):
        unix_port.find()
