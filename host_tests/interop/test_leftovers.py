"""What a peer sees of sockets that the program has given up, and of calls from two threads at once."""

import contextlib
import select
import socket

import pytest

from support import interop
from support.dnsmasq import start_dnsmasq
from support.network import HOST_ADDRESS, STATIC, require

DROP_SYNS = f"table ip plc {{ chain in {{ type filter hook input priority 0; tcp dport {interop.PORT} drop; }}; }}"


@pytest.fixture(params=[False, True], ids=["paged", "resident"])
def prelude(request):
    return f"{STATIC}; nic.config(resident={request.param})"


def still_open(listener):
    """Accept all that has come, and return how many of those connections the stack has not closed."""
    listener.setblocking(False)
    peers = []
    with contextlib.ExitStack() as closing:
        with contextlib.suppress(BlockingIOError):
            while True:
                peers.append(closing.enter_context(listener.accept()[0]))
        return len(peers) - len(select.select(peers, [], [], 0)[0])


def test_cancelled_attempts_do_not_connect_later(network, prelude):
    listener = interop.listen(network)
    network.run(require("nft", "nftables"), "-f", "-", input=DROP_SYNS)
    source = """
        import asyncio
        async def main():
            for _ in range(12):
                try:
                    await asyncio.wait_for(asyncio.open_connection(*HOST), 0.3)
                except asyncio.TimeoutError:
                    pass
        asyncio.run(main())
        print("given up")
        input()
        while any(each["state"] == "SYN-SENT" for each in tcp.connections()):
            time.sleep_ms(50)
        print("settled")
        input()
    """
    board = interop.start(network, source, prelude=prelude)
    board.expect("given up")
    network.run("nft", "delete table ip plc")
    board.send_line()
    board.expect("settled")
    assert still_open(listener) <= 3


def test_dropped_connections_are_closed(network, prelude):
    listener = interop.listen(network)
    source = """
        import gc
        kept = connect()
        for _ in range(12):
            connect()
            gc.collect()
            time.sleep_ms(200)
        print("dropped")
        input()
    """
    interop.start(network, source, prelude=prelude).expect("dropped")
    kept = interop.accept(listener)
    assert still_open(listener) <= 3
    with kept, pytest.raises(BlockingIOError):
        kept.setblocking(False)
        kept.recv(1, socket.MSG_PEEK)


@pytest.mark.parametrize("run", range(3))
def test_threads_look_names_up_at_once(network, prelude, run):
    start_dnsmasq(network, f"--address=/many.test/{HOST_ADDRESS}")
    source = """
        import _thread
        found = {name: None for name in "abc"}
        def look_up(name):
            try:
                found[name] = {socket.getaddrinfo(f"{name}{n}.many.test", 80)[0][-1] for n in range(10)}
            except Exception as error:
                found[name] = error
        _thread.stack_size(1 << 19)
        for name in found:
            _thread.start_new_thread(look_up, (name,))
        while not all(found.values()):
            time.sleep_ms(10)
        print(list(found.values()))
    """
    assert interop.start(network, source, prelude=prelude).finish() == str([{(HOST_ADDRESS, 80)}] * 3)
