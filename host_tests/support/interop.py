"""What the tests against the Linux kernel share: a payload that both ends know, and programs that check their ends."""

import random
import socket
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

from support.network import BOARD_ADDRESS, HOST_ADDRESS, PATIENCE, PIPES, STATIC
from tcpboard import unix_port

PORT = 5000

_HELPERS = f"""
import errno, select, sys, time

HOST = ("{HOST_ADDRESS}", {PORT})

def listen():
    listener = socket.socket()
    listener.bind(("0.0.0.0", {PORT}))
    listener.listen(4)
    print("listening")
    return listener

def connect(address=HOST):
    peer = socket.socket()
    peer.connect(address)
    return peer

def error_of(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return error.errno
"""
ECHO = """
while data := peer.recv(3000):
    peer.sendall(data)
peer.close()
"""
_EPILOGUE = """
if tcp.counters().get("internal_error"):
    raise tcp.core.engine.last_error if hasattr(tcp, "core") else AssertionError("internal_error, in a build")
"""


def payload(size):
    return random.Random(size).randbytes(size)


def start(network, source, size=0, prelude=STATIC, descriptor=None):
    """Run `source` on the Unix port, with payload(size) as PAYLOAD. It fails if the stack had an internal error.

    With a `descriptor`, its frames go there instead of to the TAP.
    """
    file = network.folder / "payload"
    file.write_bytes(payload(size))
    prelude += f"\n{_HELPERS}\nwith open({str(file)!r}, 'rb') as file: PAYLOAD = file.read()"
    source = textwrap.dedent(source) + _EPILOGUE
    if descriptor is None:
        return network.micropython(source, prelude=prelude)
    return network._keep(start_on(descriptor, f"{prelude}\n{source}"))


def start_on(descriptor, source):
    """Return the Popen of a Unix port that has `descriptor` as $TAP_FD."""
    return unix_port.start(["-c", source], variables={"TAP_FD": str(descriptor)}, pass_fds=[descriptor], **PIPES)


def listen(network):
    listener = network.socket()
    listener.bind((HOST_ADDRESS, PORT))
    listener.listen()
    return listener


def accept(listener):
    peer, _ = listener.accept()
    peer.settimeout(listener.gettimeout())
    return peer


def connect(network, board):
    """Connect to a program that has called listen()."""
    board.expect("listening")
    peer = network.socket()
    peer.connect((BOARD_ADDRESS, PORT))
    return peer


def read_all(peer):
    with peer.makefile("rb") as stream:
        return stream.read()


def exchange(peer, data):
    """Send `data` and a FIN, while reading to the end of the stream."""
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(read_all, peer)
        peer.sendall(data)
        peer.shutdown(socket.SHUT_WR)
        return answer.result()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.1)


def kernel_count(network, name):
    """Return one of the namespace's counters, by the name that nstat gives it."""
    return int(network.run("nstat", "--ignore", "--noupdate", "--zeros", name).split()[-2])
