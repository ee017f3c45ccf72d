"""MicroPython's own socket tests, from a checkout. They run in a namespace, and name no host but each other.

A test of tests/multi_net has two instances. Each takes a turn on this stack, with Linux's sockets under the other.
The right output is in a .exp file, or else is what the test prints with Linux's sockets alone.
sslcontext_getpeercert is left out: it needs a method that the port's `ssl` lacks.
"""

import re
import sys
import threading

import pytest

from support.checkouts import checkout
from support.network import BOARD_ADDRESS, HOST_ADDRESS, STATIC

MULTI_NET = """asyncio_tcp_client_rst asyncio_tcp_close_write asyncio_tcp_readall asyncio_tcp_readexactly
asyncio_tcp_readinto asyncio_tcp_server_client asyncio_tls_server_client asyncio_tls_server_client_cert_required_error
asyncio_tls_server_client_readline asyncio_tls_server_client_verify_error ssl_cert_ec ssl_cert_rsa
sslcontext_check_hostname_error sslcontext_server_client sslcontext_server_client_ciphers
sslcontext_server_client_files sslcontext_verify_callback sslcontext_verify_error sslcontext_verify_time_error
tcp_accept_recv tcp_client_rst tcp_data tcp_recv_peek tls_dtls_server_client udp_data udp_data_multi udp_recv_dontwait
udp_recv_peek""".split()
EXTMOD = """select_ipoll select_poll_basic select_poll_custom select_poll_eintr select_poll_udp socket_badconstructor
socket_fileno socket_tcp_basic socket_udp_nonblock""".split()

# Where this stack differs on purpose: the test's own output, and ours. docs/api.md has the reasons.
_SUBCLASS = "<class 'socket'>", "<class 'DatagramSocket'>"
DIFFERENCES = {
    "asyncio_tcp_client_rst": ("OSError 104", repr(b"/1.0\r\n\r\n")),  # what came before a reset is not lost
    "tcp_client_rst": ("[17]\nb''\n[17]\nb''\n[17]", "[25]\nECONNRESET: True\n" * 2 + "[25]"),  # the error stays
    "select_ipoll": _SUBCLASS,
    "select_poll_custom": _SUBCLASS,
}

# What a test is given. Lines that begin with ! are for the other instance, and those with ? for this file.
MULTITEST = """
import os, sys
os.chdir({folder!r})
class multitest:
    get_network_ip = lambda: {address!r}
    globals = lambda **values: print("?globals", repr(values))
    next = lambda: print("?next")
    broadcast = lambda message: print("!" + message)
    def wait(message):
        while sys.stdin.readline().strip() != "!" + message:
            pass
    def skip():
        print("SKIP")
        sys.exit()
globals().update({values})
"""


def start(network, source, where):
    if where == "CPython":
        return network.start(sys.executable, "-uc", source)
    return network.micropython(source, prelude=STATIC if where == "stack" else "")


def relay(sender, receiver):
    try:
        while True:
            receiver.send_line(sender.expect("^!.*")[0])
    except (AssertionError, BrokenPipeError):
        return  # one of them has ended


def run_pair(network, path, places):
    instances, values = [], {}
    for number, where in enumerate(places):
        address = BOARD_ADDRESS if where == "stack" else HOST_ADDRESS
        given = MULTITEST.format(folder=str(path.parent), address=address, values=values)
        instances.append(start(network, f"{given}{path.read_text()}\ninstance{number}()", where))
        instances[-1].expect(r"^\?next")
        if found := re.search(r"^\?globals (.*)", instances[-1].output, re.M):
            values = found[1]
    for pair in (instances, instances[::-1]):
        threading.Thread(target=relay, args=pair, daemon=True).start()
    lines = []
    for number, instance in enumerate(instances):
        lines += [f"--- instance{number} ---", *re.findall(r"^[^!?\n].*", instance.finish(), re.M)]
    return lines


def recorded(path):
    path = path.with_suffix(".py.exp")
    return path.exists() and [line for line in path.read_text().splitlines() if line]


def with_differences(name, lines):
    return "\n".join(lines).replace(*DIFFERENCES.get(name, ("", ""))).splitlines()


@pytest.mark.parametrize("places", [("stack", "Linux"), ("Linux", "stack")], ids=["first", "second"])
@pytest.mark.parametrize("name", MULTI_NET)
def test_multi_net(network, name, places):
    path = checkout("micropython") / f"tests/multi_net/{name}.py"
    lines = run_pair(network, path, places)
    right = recorded(path) or run_pair(network, path, ("CPython", "CPython"))
    assert lines == (with_differences(name, right) if places[0] == "stack" else right)


@pytest.mark.parametrize("name", EXTMOD)
def test_extmod(network, name):
    path = checkout("micropython") / f"tests/extmod/{name}.py"
    lines = start(network, path.read_text(), "stack").finish().splitlines()
    right = recorded(path) or start(network, path.read_text(), "CPython").finish().splitlines()
    assert lines == with_differences(name, right)
