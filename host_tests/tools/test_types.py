"""The stubs that users' type checkers read: they match the source, and they catch a mistake."""

import ast
import os
import subprocess
import sys

import pytest

from tcpboard import cli, paths

# Where each stub's names are defined.
SOURCES = {
    "__init__": "__init__",
    "interface": "interface",
    "aio": "aio",
    "update": "update",
    "network": "network",
    "debug": "debug/tables debug/echo debug/tracer debug/reasons",
    "socket": "socket sockets/conversions sockets/default_timeout sockets/datagram sockets/stream",
}
CLASSES = {"Interface": "Interface", "socket": "socket", "DatagramSocket": "socket"}
PRIVATE = {"retire_current", "new_search", "reason", "milliseconds"}  # with no underscore, as other modules use them
PROGRAM = """
import asyncio
import tcp
import tcp.aio
from tcp import socket

nic = tcp.start(hostname="kitchen")
address, mask, gateway, dns = nic.ifconfig()
speed: int = nic.status("speed")
with socket.socket(socket.AF_INET, socket.SOCK_STREAM) as sock:
    sock.connect(asyncio.run(tcp.aio.getaddrinfo(gateway, 80))[0][-1])
    sock.write("GET / HTTP/1.0")
    tcp.update.stage(sock, sock.readline().strip())
nic.is_connected()
sock.recieve(10)
tcp.strat()
tcp.update.confirm(True)
"""


def signatures(path):
    """Yield each public function and method, with its parameters' names."""
    for node in ast.parse(path.read_text()).body:
        is_class = isinstance(node, ast.ClassDef)
        for each in (node.body if node.name in CLASSES else ()) if is_class else [node]:
            if isinstance(each, (ast.FunctionDef, ast.AsyncFunctionDef)) and each.name[0] != "_":
                name = f"{CLASSES[node.name]}.{each.name}" if is_class else each.name
                parameters = [part.arg for part in ast.walk(each.args) if isinstance(part, ast.arg)]
                yield name, (type(each), parameters, len(each.args.args) - len(each.args.defaults))


@pytest.mark.parametrize("stub", [path.stem for path in sorted(paths.TYPES.glob("*.pyi"))])
def test_each_function_is_as_in_the_source(stub):
    files = [paths.LIBRARY / f"{name}.py" for name in SOURCES[stub].split()]
    source = {name: shape for path in files for name, shape in signatures(path) if name not in PRIVATE}
    stated = {}
    for name, (kind, parameters, required) in signatures(paths.TYPES / f"{stub}.pyi"):  # the overloads together
        _, earlier, least = stated.get(name, (kind, [], required))
        stated[name] = kind, max(parameters, earlier, key=len), min(required, least)
    assert source and stated == source


@pytest.mark.parametrize("stub", ["socket", "network"])
def test_the_names_are_those_that_the_module_gives(network, stub):
    body = ast.parse((paths.TYPES / f"{stub}.pyi").read_text()).body
    targets = [getattr(node, "target", None) or getattr(node, "targets", [node])[0] for node in body]
    stated = {getattr(node, "id", None) or getattr(node, "name", "_") for node in targets}
    given = network.micropython(f"print(*tcp.{stub}.__all__)").finish().split()
    assert {name for name in stated if name[0] != "_"} == set(given)


@pytest.mark.parametrize("way", ["installed", "copied"])
def test_a_misspelt_name_is_reported_and_nothing_else(tmp_path, way):
    (tmp_path / "main.py").write_text(PROGRAM)
    options, variables = [], {}
    if way == "copied":
        assert cli.main(["types", str(tmp_path / "typings")]) == 0
        options, variables = ["--no-site-packages"], {"MYPYPATH": "typings"}
    command = [sys.executable, "-m", "mypy", "--no-error-summary", *options, "main.py"]
    output = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True).stdout
    wrong = [PROGRAM.splitlines()[int(line.split(":")[1]) - 1] for line in output.splitlines() if ": error:" in line]
    assert wrong == PROGRAM.splitlines()[-4:], output
