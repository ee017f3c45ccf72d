"""tcp.aio, with asyncio's own loop and Linux at the other end."""

import socket
import threading

import pytest
from scapy.layers.dns import DNS, DNSRR

from support.checkouts import library_files
from support.dnsmasq import start_dnsmasq
from support.network import BOARD_ADDRESS, HOST_ADDRESS
from support.servers import start_web_server

PROGRAM = """
import asyncio, errno, time, tcp.aio
turns = 0
async def count_turns():
    global turns
    while True:
        await asyncio.sleep_ms(1)
        turns += 1
async def outcome(awaitable):
    try:
        return await awaitable
    except (OSError, ValueError, asyncio.TimeoutError) as error:
        return type(error).__name__, error.args
def run(main):
    asyncio.create_task(count_turns())
    asyncio.run(main())
"""


def printed(network, body, **options):
    lines = "".join(f"    {line.removeprefix(' ' * 8)}\n" for line in body.strip("\n").splitlines())
    return network.micropython(f"{PROGRAM}async def main():\n{lines}run(main)", **options).finish().splitlines()


@pytest.fixture
def name_server(network):
    server = network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind((HOST_ADDRESS, 53))
    return server


def test_lookups_run_side_by_side_and_fill_the_blocking_calls_cache(network, name_server):
    def answer_once_all_have_asked():
        queries = {}
        while len(queries) < 3:
            data, sender = name_server.recvfrom(512)
            queries[DNS(data).qd[0].qname] = DNS(data), sender
        for name, (query, sender) in queries.items():
            record = DNSRR(rrname=name, rdata=f"192.0.2.{name[4:6].decode()}", ttl=60)
            name_server.sendto(bytes(DNS(id=query.id, qr=1, qd=query.qd, an=[record])), sender)

    thread = threading.Thread(target=answer_once_all_have_asked)
    thread.start()
    together, cached = printed(
        network,
        """
        print(await asyncio.gather(*(tcp.aio.getaddrinfo(f"host{n}.test", n) for n in (11, 12, 13))))
        print(socket.getaddrinfo("host12.test", 12))
        """,
    )
    thread.join()
    assert together == str([[(2, 1, 0, "", (f"192.0.2.{n}", n))] for n in (11, 12, 13)])
    assert cached == str([(2, 1, 0, "", ("192.0.2.12", 12))])


def test_it_gives_what_the_blocking_call_gives(network):
    long_chain = [f"--cname=n{n}{'x' * 58}.test,n{n + 1}{'x' * 58}.test" for n in range(9)]  # too much for a datagram
    start_dnsmasq(network, *long_chain, f"--host-record=n9{'x' * 58}.test,192.0.2.9")
    cases = [("", 80), (None, "80"), ("localhost", 1), ("192.0.2.7", 7, 0, 2), ("host.test", 80), ("absent.test", 80)]
    cases += [(f"n0{'x' * 58}.test", 1), ("http://host.test", 80), ("host.test", 70000), ("2001:db8::1", 80)]
    lines = printed(
        network,
        f"""
        async def blocking(*arguments):
            return socket.getaddrinfo(*arguments)
        for case in {cases}:
            print(await outcome(tcp.aio.getaddrinfo(*case)))
            nic.ipconfig(addr4="{BOARD_ADDRESS}/25"), nic.ipconfig(addr4="{BOARD_ADDRESS}/24")  # it forgets the names
            print(await outcome(blocking(*case)))
        """,
    )
    assert lines[::2] == lines[1::2]
    assert [("Error" in line) for line in lines[::2]] == [False] * 5 + [True, False, True, True, False]
    assert "192.0.2.9" in lines[12]


@pytest.mark.parametrize("call", ["open_connection('broker.test', 1883)", "start_server(print, 'broker.test', 80)"])
def test_a_dead_server_stops_no_task_and_a_cancelled_lookup_gives_up_its_port(network, name_server, call):
    program = network.micropython(
        f"""{PROGRAM}
async def main():
    tcp.aio.install()
    print(await outcome(asyncio.wait_for(asyncio.{call}, 0.3)), turns > 0)
    input()
    await asyncio.sleep_ms(300)
    print("no port", tcp.counters().get("udp_no_port"))
run(main)"""
    )
    query, sender = name_server.recvfrom(512)
    program.expect(r"\('TimeoutError', \(\)\) True")
    name_server.sendto(query, sender)
    program.send_line()
    program.expect("no port 1")
    program.finish()


def test_a_lookup_that_nobody_cancels_ends_by_itself(network, name_server):
    (line,) = printed(network, "print(await outcome(tcp.aio.getaddrinfo('broker.test', 1)), turns > 0)")
    assert line == "('OSError', (-2, 'no answer for broker.test')) True"


def test_a_cancelled_connect_closes_its_socket_at_once(network):
    rule = "table ip plc { chain in { type filter hook input priority 0; tcp dport 502 drop; }; }"
    network.run("nft", "-f", "-", input=rule)
    lines = printed(
        network,
        f"""
        tcp.aio.install()
        task = asyncio.create_task(asyncio.open_connection({HOST_ADDRESS!r}, 502))
        for _ in range(2):
            await asyncio.sleep_ms(100)
            print([each["state"] for each in tcp.connections()])
            task.cancel()
        """,
    )
    assert lines == ["['SYN-SENT']", "[]"]


def test_tls_still_checks_the_name(network, keys):
    start_dnsmasq(network, f"--host-record=impostor.test,{HOST_ADDRESS}")
    start_web_server(network, keys)
    lines = printed(
        network,
        f"""
        import tls
        tcp.aio.install()
        context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
        context.verify_mode = tls.CERT_REQUIRED
        context.load_verify_locations(open("{keys}/cert.der", "rb").read())
        async def fetch(host, **options):
            reader, writer = await asyncio.open_connection(host, 443, ssl=context, **options)
            await writer.awrite(b"GET /5 HTTP/1.0\\r\\n\\r\\n")
            return (await reader.readline()).split()[1]
        print(await outcome(fetch("host.test")))
        print(await outcome(fetch("impostor.test", server_hostname="host.test")))
        __import__("gc").collect()  # ssl's finalisers close those sockets, and must print nothing
        print(await outcome(fetch("impostor.test")))
        """,
    )
    assert lines[:2] == ["b'200'"] * 2
    assert "does not match" in lines[2]


def test_a_server_listens_at_a_name(network):
    start_dnsmasq(network, f"--host-record=board.test,{BOARD_ADDRESS}")
    program = network.micropython(
        f"""{PROGRAM}
async def greet(_, writer):
    await writer.awrite(b"hi")
async def main():
    tcp.aio.install()
    await asyncio.start_server(greet, "board.test", 7, 2)
    await asyncio.start_server(greet, host="", port=8, backlog=2)
    print("serving")
    await asyncio.sleep(60)
run(main)"""
    )
    program.expect("serving")
    assert [network.connect((BOARD_ADDRESS, port)).recv(2) for port in (7, 8)] == [b"hi"] * 2


def test_aiohttp_gains_it_unchanged(network, name_server, tmp_path):
    for name, content in library_files("aiohttp").items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    lines = printed(
        network,
        """
        import aiohttp
        tcp.aio.install()
        print(await outcome(asyncio.wait_for(aiohttp.ClientSession().get("http://host.test/").__aenter__(), 0.3)))
        """,
        search_path=[tmp_path / "lib"],
    )
    assert lines == ["('TimeoutError', ())"]


def test_a_program_that_does_not_import_it_pays_nothing(network):
    program = network.micropython("import sys; socket.getaddrinfo('localhost', 80); print(*sys.modules)")
    assert not [name for name in program.finish().split() if "aio" in name or "asyncio" in name or "update" in name]
