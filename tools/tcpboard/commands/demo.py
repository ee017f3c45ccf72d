"""Show the stack at work, with no hardware (Linux only).

It runs on MicroPython's Unix port in a private network. Linux's TCP fetches its status page, then sends it 4 MiB
and checks every byte of the echo. The machine's own network is not touched.
"""

import argparse
import hashlib
import html
import http.client
import os
import re
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

from .. import paths, virtual_board
from ..errors import ToolError
from ..namespace import BOARD_ADDRESS, HOST_ADDRESS, Namespace

SIZE = 4 << 20
PATIENCE = 60
CURE = "This should not happen: please report it, with the output above."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has no options."""


def run(arguments: argparse.Namespace) -> int:
    with Namespace() as namespace:
        print(f"A private network: Linux is {HOST_ADDRESS}, and this stack, on the Unix port, is {BOARD_ADDRESS}.")
        script = paths.ON_BOARD / "demo.py"
        with virtual_board.running(
            namespace, script, True, PATIENCE, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
        ) as program:
            wait_for_echo_server(program)
            try:
                print(f"\nGET http://{BOARD_ADDRESS}/\n  200 OK, {len(fetch_page(namespace)):,} bytes")
                print(f"\nSending {SIZE >> 20} MiB of random bytes to its echo server", flush=True)
                print(f"  {exchange(namespace)}")
                print("\nThe stack's counters, from its status page")
                print_counters(fetch_page(namespace))
            except (OSError, http.client.HTTPException) as error:
                raise ToolError(f"The demo failed: {error!r}", CURE) from None
    print("\nIt works. Next: `tcpboard run your_program.py` here, or `tcpboard flash` for a board.")
    return 0


def wait_for_echo_server(program: subprocess.Popen[bytes]) -> None:
    assert program.stdout
    line = program.stdout.readline()
    if not line.startswith(b"Echoing"):
        program.terminate()
        raise ToolError(f"The stack did not start:\n{(line + program.stdout.read()).decode().rstrip()}", CURE)


def fetch_page(namespace: Namespace) -> str:
    client = http.client.HTTPConnection(BOARD_ADDRESS)
    with namespace.connect((BOARD_ADDRESS, 80), PATIENCE) as client.sock:
        client.request("GET", "/")
        response = client.getresponse()
        page = response.read().decode()
    if response.status != 200 or f"<td>{BOARD_ADDRESS}" not in page:
        raise ToolError(f"The status page is wrong ({response.status}):\n{page}", CURE)
    return page


def exchange(namespace: Namespace) -> str:
    sent = os.urandom(SIZE)
    with namespace.connect((BOARD_ADDRESS, 7), PATIENCE) as peer, ThreadPoolExecutor(1) as pool:

        def send() -> None:
            peer.sendall(sent)
            peer.shutdown(socket.SHUT_WR)

        began = time.monotonic()
        sending = pool.submit(send)
        echoed = b"".join(iter(lambda: peer.recv(1 << 16), b""))
        seconds = time.monotonic() - began
        sending.result()
    if echoed != sent:
        raise ToolError(f"The echo differs: sent {len(sent):,} bytes, received {len(echoed):,}.", CURE)
    digest = hashlib.sha256(echoed).hexdigest()[:16]
    return f"all {len(echoed):,} came back intact in {seconds:.1f} s (SHA-256 {digest}...)"


def print_counters(page: str) -> None:
    for name, count in re.findall(r"<tr><td>([^<]*)<td>(\d+)", page.partition('id="counters"')[2]):
        print(f"  {html.unescape(name):28}{int(count):>10,}")
