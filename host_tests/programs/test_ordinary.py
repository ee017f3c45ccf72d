"""The library is an ordinary module to its users: it can be looked into and subclassed, and its errors read true."""

import itertools
import re
import string
import subprocess

import pytest

from support import library
from support.tcp_peer import accepted
from tcpboard import paths, unix_port


def printed(code):
    result = subprocess.run(
        [unix_port.find(), "-c", code], env={"MICROPYPATH": f"{library.compiled()}:.frozen"}, capture_output=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.decode()


@pytest.mark.parametrize(
    "module, names",
    [
        ("tcp", "start W5500 TAP install counters connections socket network debug"),
        ("tcp.socket", "socket getaddrinfo AF_INET SOL_SOCKET"),
        ("tcp.network", "WIZNET5K hostname"),
        ("tcp.debug", "netstat ping"),
    ],
)
def test_a_module_can_be_looked_into(module, names):
    listed, helped = printed(f"""
import tcp
{", ".join(repr(name) for name in names.split())}  # dir() can only find names that the interpreter has met
print(*dir({module}), "|")
help({module})
assert not hasattr({module}, "absent") and not hasattr({module}, "_absent") and not hasattr({module}, "__absent__")
""").split("|", 1)
    assert set(names.split()) <= set(listed.split())
    assert "is of type module" in helped


def test_looking_into_the_package_loads_no_feature():
    files = "sorted(name for name, each in sys.modules.items() if name.startswith('tcp.'))"
    code = f"import sys, tcp.socket, tcp.network, tcp.update, tcp.debug\nprint({files})\ndir(tcp)\nprint({files})"
    before, after = printed(code).splitlines()
    assert before == after


def test_the_interface_and_sockets_can_be_looked_into(stack):
    assert {"active", "ifconfig", "config"} <= set(stack.eval("dir(nic)"))
    for kind in ("SOCK_STREAM", "SOCK_DGRAM"):
        stack.exec(f"sock = socket.socket(socket.AF_INET, socket.{kind})")
        assert {"bind", "recv", "close"} <= set(stack.eval("dir(sock)"))
        assert stack.eval("hasattr(sock, 'recv'), hasattr(sock, 'absent')") == (True, False)


def test_each_private_member_of_a_class_that_programs_extend_has_a_name_of_its_own(stack):
    accepted(stack)
    stack.exec("import tcp.network\nu = socket.socket(2, 2)\nu.bind(('', 9))\nw = tcp.network.WLAN()")
    names = {name for each in ("s", "u", "socket.socket(2, 3, 1)", "w") for name in stack.eval(f"dir({each})")}
    private = {name for name in names if name.startswith("_") and not name.endswith("__")}
    assert len(private) > 10
    assert [name for name in private if not re.fullmatch(r"_sk_\w+|_wlan_\w+|_\d\w\w?", name)] == []


def test_a_subclass_may_use_any_likely_name(stack):
    short = ["".join(each) for size in (1, 2) for each in itertools.product(string.ascii_lowercase, repeat=size)]
    words = (
        "connection timeout_ms timeout open close closed connected take adopt backlog fits control sock buffer".split()
    )
    names = [prefix + name for name in [*short, *string.ascii_uppercase, *words] for prefix in ("_", "__")]
    stack.exec(f"""
class Mine(socket.socket):
    def __init__(self):
        super().__init__()
        for name in {names + short}:
            setattr(self, name, "mine")
listener, client = Mine(), Mine()
listener.bind(("", 7))
listener.listen(1)
client.settimeout(5)
client.connect(("127.0.0.1", 7))
client.sendall(b"hello\\n")
server = listener.accept()[0]
server.write(server.readline())
""")
    assert stack.eval("client.read(6)") == b"hello\n"
    stack.exec("client.shutdown(1); client.close(); listener.close()")
    assert stack.eval(f"{{getattr(each, name) for name in {names} for each in (client, listener)}}") == {"mine"}


@pytest.mark.parametrize("call", ["s.connect(('192.0.2.1', 99999))", "s.close(); s.listen(1)", "nic.config(mac=1)"])
def test_a_traceback_has_no_false_name(stack, call):
    stack.exec("s = socket.socket()")
    with pytest.raises((OSError, ValueError, TypeError)) as caught:
        stack.exec(call)
    frames = re.findall(r'File "tcp[^"]*", line \d+, in (\w+)', caught.value.__notes__[0])
    defined = set(re.findall(r"def (\w+)", "".join(path.read_text() for path in paths.LIBRARY.rglob("*.py"))))
    unknown = [name for name in frames if name not in defined]
    assert frames[0] == re.findall(r"\.(\w+)\(", call)[-1]
    assert all(library.PROFILE == "small" and re.fullmatch(r"_\d\w\w?", name) for name in unknown), frames
