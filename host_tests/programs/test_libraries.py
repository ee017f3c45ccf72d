"""Unchanged libraries on top of the stack: Microdot, MicroWebSrv2, requests, asyncio and ssl; and an MQTT broker."""

import pytest

from support.checkouts import checkout
from support.dnsmasq import start_dnsmasq
from support.network import HOST_ADDRESS, require
from support.servers import start_broker, start_web_server

PAGE = "0123456789" * 5000

MICRODOT = """
import asyncio, ssl, sys
from microdot import Microdot

app = Microdot()
app.get("/page/<number>")(lambda request, number: number + "0123456789" * 5000)
app.post("/echo")(lambda request: request.body)

async def main():
    context = None
    if sys.argv[1] == "https":
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(sys.argv[2] + "/cert.der", sys.argv[2] + "/key.der")
    server = asyncio.create_task(app.start_server(port=443 if context else 80, ssl=context))
    while not tcp.connections():
        await asyncio.sleep_ms(10)
    print("serving")
    await server

asyncio.run(main())
"""


@pytest.fixture
def web_server(network, keys):
    start_dnsmasq(network)
    start_web_server(network, keys)


@pytest.mark.parametrize(("scheme", "requests"), [("http", 200), ("https", 24)])
def test_microdot_under_parallel_load(network, curl, microdot_folder, keys, tmp_path, scheme, requests):
    board = network.micropython(MICRODOT, scheme, keys, search_path=[microdot_folder])
    board.expect("serving")
    trust = "--cacert", keys / "cert.pem"
    assert curl(*trust, "--data", PAGE[:9000], f"{scheme}://board.test/echo") == PAGE[:9000]
    parallel = "--parallel", "--parallel-immediate", "--parallel-max", 12, "--output", tmp_path / "page#1"
    curl(*trust, *parallel, f"{scheme}://board.test/page/[1-{requests}]")
    for number in range(1, requests + 1):
        assert (tmp_path / f"page{number}").read_text() == f"{number}{PAGE}"
    assert board.output == "serving"


def test_a_blocking_tls_server(network, curl, keys):
    board = network.micropython(f"""
        import ssl
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain("{keys}/cert.der", "{keys}/key.der")
        listener = socket.socket()
        listener.bind(socket.getaddrinfo("0.0.0.0", 443)[0][-1])
        listener.listen(1)
        print("serving")
        client = context.wrap_socket(listener.accept()[0], server_side=True)
        while client.readline() != b"\\r\\n":
            pass
        client.write("HTTP/1.0 200 OK\\r\\nContent-Length: 50000\\r\\n\\r\\n" + "0123456789" * 5000)
        client.close()
    """)
    board.expect("serving")
    assert curl("--cacert", keys / "cert.pem", "https://board.test/") == PAGE
    board.finish()


def test_requests(network, web_server):
    board = network.micropython("""
        import requests
        for url in ("http://host.test/", "https://host.test/"):
            print(requests.get(url, timeout=50).text == "0123456789" * 5000, requests.post(url, json=[1, "a"]).json())
    """)
    assert board.finish().splitlines() == ["True [1, 'a']"] * 2


def test_asyncio_clients_with_and_without_tls(network, web_server, keys):
    board = network.micropython(f"""
        import asyncio, ssl
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cafile="{keys}/cert.der")

        async def fetch(port):
            reader, writer = await asyncio.open_connection("host.test", port, ssl=context if port == 443 else None)
            writer.write(b"GET / HTTP/1.0\\r\\n\\r\\n")
            await writer.drain()
            while await reader.readline() != b"\\r\\n":
                pass
            page = await reader.readexactly(50000)
            await writer.wait_closed()
            return page == b"0123456789" * 5000

        async def main():
            print(await asyncio.gather(*map(fetch, (80, 443, 80, 443))))

        asyncio.run(main())
    """)
    assert board.finish() == repr([True] * 4)


def test_asyncio_timeouts_cancellation_and_errors(network):
    board = network.micropython("""
        import asyncio

        async def echo(reader, writer):
            while line := await reader.readline():
                await writer.awrite(line)
            await writer.wait_closed()

        async def outcome(awaitable):
            try:
                print(await awaitable)
            except (OSError, asyncio.TimeoutError, asyncio.CancelledError) as error:
                print(type(error).__name__, *error.args)

        async def refused():
            reader, _ = await asyncio.open_connection("192.0.2.1", 9)
            await reader.read(1)

        async def main():
            for _ in range(2):  # the port is free again at once
                async with await asyncio.start_server(echo, "0.0.0.0", 7):
                    reader, writer = await asyncio.open_connection("192.0.2.2", 7)
                    await outcome(asyncio.wait_for(reader.readline(), 0.1))
                    task = asyncio.create_task(reader.read(1))
                    await asyncio.sleep_ms(10)
                    task.cancel()
                    await outcome(task)
                    await writer.awrite(b"still here\\n")
                    await outcome(reader.readline())
                    await writer.wait_closed()
            await outcome(refused())
            await outcome(asyncio.wait_for(asyncio.open_connection("192.0.2.99", 80), 0.1))

        asyncio.run(main())
    """)
    one_round = ["TimeoutError", "CancelledError", repr(b"still here\n")]
    assert board.finish().splitlines() == one_round * 2 + ["OSError 111", "TimeoutError"]


def test_mqtt_with_mosquitto(network, keys):
    """The client makes the socket calls that umqtt.simple makes."""
    broker = start_broker(network, keys)
    listener = network.start(require("mosquitto_sub", "mosquitto-clients"), "-h", HOST_ADDRESS, "-t", "up", "-C", 1)
    broker.expect("Sending SUBACK")
    board = network.micropython("""
        sock = socket.socket()
        sock.settimeout(None)
        sock.connect(socket.getaddrinfo("192.0.2.1", 1883)[0][-1])

        def send(kind, body):
            sock.write(bytearray((kind, len(body), 0, 0)), 2)
            sock.write(body)

        send(0x10, b"\\0\\4MQTT\\4\\2\\0\\0\\0\\5board")
        assert sock.read(4) == b"\\x20\\2\\0\\0"
        send(0x82, b"\\0\\1\\0\\4down\\0")
        assert sock.read(5) == b"\\x90\\3\\0\\1\\0"
        sock.setblocking(False)
        assert sock.read(1) is None
        print("subscribed")
        sock.setblocking(True)
        assert sock.read(1) == b"\\x30"
        send(0x30, "\\0\\2up" + sock.read(sock.read(1)[0])[6:].decode().upper())
        send(0xE0, b"")
        sock.close()
    """)
    board.expect("subscribed")
    network.run(require("mosquitto_pub", "mosquitto-clients"), "-h", HOST_ADDRESS, "-t", "down", "-m", "hello")
    assert listener.finish() == "HELLO"
    board.finish()


# The Unix port has no select.select, which boards have. This one is made of poll, as theirs is.
SELECT = """
import select as stock, sys

def select(readers, writers, _others, seconds):
    poller = stock.poll()
    for sock in set(readers + writers):
        poller.register(sock, stock.POLLIN * (sock in readers) | stock.POLLOUT * (sock in writers))
    ready = poller.poll(int(1000 * seconds))
    kinds = stock.POLLIN, stock.POLLOUT, ~(stock.POLLIN | stock.POLLOUT)
    return [[sock for sock, events in ready if events & kind] for kind in kinds]

sys.modules["select"] = type("Module", (), dict(stock.__dict__, select=select))
"""


def test_microwebsrv2_serves_from_its_thread(network, curl):
    source = """
from MicroWebSrv2 import MicroWebSrv2, WebRoute

WebRoute("GET", "/page")(lambda _, request: request.Response.ReturnOk("0123456789" * 5000))
WebRoute("POST", "/echo")(lambda _, request: request.Response.ReturnOk(bytes(request.Content)))
server = MicroWebSrv2()
server.SetEmbeddedConfig()
server.StartManaged(procStackSize=200_000)
print("serving")
input()
server.Stop()
"""
    board = network.micropython(SELECT + source, search_path=[checkout("MicroWebSrv2")])
    board.expect("serving")
    assert curl("http://board.test/page", "http://board.test/page") == PAGE * 2
    assert curl("--data", PAGE[:9000], "http://board.test/echo") == PAGE[:9000]
    board.send_line()
    board.finish()
