"""What people complain of in W5500 libraries, with Linux as the client."""

import contextlib
import random
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import library
from support.network import BOARD_ADDRESS, HOST_ADDRESS, PATIENCE, STATIC

SERVER = (BOARD_ADDRESS, 80)
LEAK = 12_000  # bytes. The smallest object, left by each of a thousand clients, makes 32,000; tables grow by less.
LISTENING = f"""{STATIC}
import gc, time, insides
insides.install()
NOT_FOR_THIS_PORT = "without_viper", "bus_rp2", "esp32"
for folder in ("", ".ip", ".udp", ".transport", ".sockets") if insides.PROFILE == "source" else ("",):
    for name in os.listdir(tcp.__path__ + folder.replace(".", "/")):  # so that late code is not taken for a leak
        if name.endswith("py") and name[:2] != "__" and not any(word in name for word in NOT_FOR_THIS_PORT):
            __import__("tcp" + folder + "." + name.split(".")[0])
listener = socket.socket()
listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
listener.bind(("0.0.0.0", 80))
listener.listen(5)

def report():
    while any(row["state"] not in ("LISTEN", "TIME-WAIT") for row in tcp.connections()):
        time.sleep_ms(20)
    # A finished connection stays listed until the next tick, and spare buffers stay for half a second.
    while tcp.transport.deadlines.watched or any(tcp.transport.rings._chunks + tcp.transport.rings._spares):
        time.sleep_ms(20)
    # The stack's thread would go on making garbage. And the collector takes what is left in that thread's
    # registers for live, which after a copy of a list is dozens of dead connections.
    thread = tcp.core.background_thread
    link = thread._link
    thread.stop()
    time.sleep_ms(500)  # it ends after its wait of 5 ms
    gc.collect()
    used = gc.mem_alloc()
    thread.start(link)
    print("heap", used, "errors", tcp.counters().get("internal_error", 0))

print("listening")
"""


@pytest.fixture
def serve(network):
    def start(source):
        board = network.micropython(source, prelude=LISTENING, search_path=[library.insides()])
        board.expect("listening")
        return board

    return start


def read_all(peer):
    with peer.makefile("rb") as stream:
        return stream.read()


def fetch(network, request=b"GET / HTTP/1.0\r\n\r\n"):
    with network.connect(SERVER, PATIENCE) as peer:
        peer.sendall(request)
        return read_all(peer)


def heap_of(board):
    return int(board.expect(r"heap (\d+) errors 0")[1])


def test_closing_with_most_of_a_request_unread(network, serve):
    board = serve("""
        for _ in range(2):
            client, _ = listener.accept()
            client.read(1024)
            client.write(b"answer")
            client.close()
            print("closed")
    """)
    with network.connect(SERVER, PATIENCE) as first, network.connect(SERVER, PATIENCE) as second:
        for peer in (first, second):
            peer.sendall(bytes(5000))
            board.expect("closed")  # though this client has neither read nor closed
            assert peer.recv(99) == b"answer"


@pytest.mark.parametrize("style", ["blocking", "asyncio"])
def test_six_clients_fetch_a_large_page_at_once(network, serve, tmp_path, style):
    page = random.Random(1).randbytes(100_000)
    (tmp_path / "page").write_bytes(page)
    serve(f"""
        import asyncio
        page = open("{tmp_path}/page", "rb").read()

        async def answer(client):
            client.setblocking(False)
            stream = asyncio.StreamReader(client)
            await stream.read(99)
            await stream.awrite(page)
            await stream.wait_closed()

        clients = [listener.accept()[0] for _ in range(6)]
        if "{style}" == "asyncio":
            asyncio.run(asyncio.gather(*map(answer, clients)))
        else:
            for client in clients:
                client.recv(99)
                client.sendall(page)
                client.close()
    """)
    with ThreadPoolExecutor(6) as pool, contextlib.ExitStack() as cleanup:
        peers = [cleanup.enter_context(network.connect(SERVER, PATIENCE)) for _ in range(6)]
        for peer in peers:
            peer.sendall(b"GET")
        assert all(received == page for received in pool.map(read_all, peers))


def test_a_thousand_clients_reset_around_accept(network, serve):
    board = serve("""
        while True:
            with listener.accept()[0] as client:
                try:
                    client.write(b"!")
                    request = client.recv(9)
                except OSError:
                    continue
            if request == b"report":
                report()
    """)
    heap = []
    for clients in (200, 1000):
        for number in range(clients):
            with network.connect(SERVER, PATIENCE) as peer:
                peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                if number % 4 == 0:
                    assert peer.recv(1) == b"!"
        assert fetch(network, b"report") == b"!"
        heap.append(heap_of(board))
    assert heap[1] - heap[0] < LEAK


def test_the_connection_limit(network):
    server = network.socket()
    server.bind((HOST_ADDRESS, 80))
    server.listen(16)
    board = network.micropython("""
        def connect():
            sock = socket.socket()
            sock.connect(("192.0.2.1", 80))
            return sock

        nic.config(max_connections=4)
        held = [connect() for _ in range(4)]
        try:
            connect()
        except OSError as error:
            print(error)
        held[0].close()
        print(connect().getpeername())
    """)
    refusal, peer = board.finish().splitlines()
    assert "ENOBUFS" in refusal and "max_connections" in refusal
    assert peer == repr((HOST_ADDRESS, 80))


def test_ten_thousand_requests_leave_the_heap_where_it_was(network, serve):
    board = serve("""
        for requests in (1000, 10_000):
            for _ in range(requests):
                client, _ = listener.accept()
                stream = client.makefile("rwb", 0)
                while stream.readline() not in (b"\\r\\n", b""):
                    pass
                client.send("HTTP/1.0 200 OK\\r\\n\\r\\nhello")
                client.close()
            report()
    """)
    heap = []
    for requests in (1000, 10_000):
        assert all(fetch(network).endswith(b"hello") for _ in range(requests))
        heap.append(heap_of(board))
    assert heap[1] - heap[0] < LEAK


@pytest.mark.parametrize(("limit", "unread"), [(8, 0), (300, 4000)], ids=["slots", "buffers"])
def test_a_server_that_never_closes_keeps_serving(network, serve, limit, unread):
    serve(f"""
        nic.config(max_connections={limit})
        while True:
            client, _ = listener.accept()
            client.write(client.read(2))
    """)
    with contextlib.ExitStack() as cleanup:
        for _ in range(20):
            peer = cleanup.enter_context(network.connect(SERVER, PATIENCE))
            peer.sendall(b"hi" + bytes(unread))
            assert peer.recv(2) == b"hi"
