"""What each program in firmware/ must do, whether it runs on the Unix port or on the emulated board.

An example's check gets the network, and `start`, which starts the example and returns its Process.
"""

import random
import re
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.parser import text_string_to_metric_families

from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from tcpboard import bundle


def echo_server(network, start):
    start().expect(f"Echoing on {BOARD_ADDRESS}")
    for size in (1, 100_000):
        sent = random.randbytes(size)
        with network.connect((BOARD_ADDRESS, 7), 120) as peer, ThreadPoolExecutor(1) as pool:
            echoed = pool.submit(peer.makefile("rb").read)
            peer.sendall(sent)
            peer.shutdown(socket.SHUT_WR)
            assert echoed.result() == sent


def http_client(network, start):
    listener = network.socket()
    listener.bind((HOST_ADDRESS, 80))
    listener.listen()
    program = start()
    with listener.accept()[0] as peer, peer.makefile("rb") as request:
        assert list(iter(request.readline, b"\r\n")) == [b"GET / HTTP/1.0\r\n", b"Host: 192.0.2.1\r\n"]
        peer.sendall(b"HTTP/1.0 200 OK\r\n\r\n" + b"filler\n" * 500 + b"the end\n")
    output = program.finish()
    assert output.count("filler") == 500
    assert output.strip().endswith("the end")


def asyncio_server(network, start):
    start().expect("Serving")
    with network.connect((BOARD_ADDRESS, 8080), 120) as slow:
        slow.sendall(b"GET / HTTP/1.0\r\n")
        assert network.run(require("curl", "curl"), "-sSf", f"http://{BOARD_ADDRESS}:8080/") == "Hello, visitor 1\n"
        slow.sendall(b"\r\n")
        assert slow.makefile("rb").read().endswith(b"Hello, visitor 2\n")


def iperf_server(network, start):
    iperf = require("iperf", "iperf")
    program = start()
    program.expect("iperf server")
    report = network.run(iperf, "--client", BOARD_ADDRESS, "--num", "256K", "--format", "b", timeout=120)
    sent = int(re.search(r"(\d+) Bytes +[1-9]\d* bits/sec", report)[1])
    received = int(program.expect(r"(\d+) bytes in \d+ ms, [\d.]+ Mbit/s")[1])
    assert sent >= 256 * 1024
    assert 0 <= received - sent <= 128  # iperf may leave its own header out of the count


def art_net_receiver(network, start):
    def dmx(universe, levels, length=None):
        fields = struct.pack("<H", universe) + struct.pack(">H", length or len(levels))
        return b"Art-Net\0\0\x50\0\x0e\0\0" + fields + levels

    program = start()
    program.expect("Receiving Art-Net")
    others = [b"", b"Art-Net\0\0\x20\0\x0e\0\0", dmx(16, bytes(512)), dmx(1, b"\xff\xff", length=512)]
    burst = [dmx(universe, bytes([universe + 1]) * 512) for universe in range(15)] + [dmx(15, b"\x10\0")]
    with network.socket(socket.AF_INET, socket.SOCK_DGRAM) as console:
        for packet in burst + others:
            console.sendto(packet, (BOARD_ADDRESS, 6454))
        for _ in range(100):  # a report follows a packet, once a second of the board's has passed
            time.sleep(0.1)
            console.sendto(b"", (BOARD_ADDRESS, 6454))
            if "packets so far" in program.output:
                break
    report = program.expect(r"(\d+) packets so far, the last from (\S+); channel 1: (.*\])")
    assert report.groups() == ("16", HOST_ADDRESS, str(list(range(1, 17))))


_CHECKS = echo_server, http_client, asyncio_server, iperf_server, art_net_receiver
EXAMPLES = {check.__name__: check for check in _CHECKS}


def browser(folder):
    """Return the start of Chromium's command line."""
    chromium = [require("chromium", "chromium"), "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server"]
    options = ["--disable-background-networking", "--disable-dev-shm-usage", f"--user-data-dir={folder}/browser"]
    return [*chromium, *options]


def status_page_in_browser(network, folder):
    document = network.run(*browser(folder), "--dump-dom", f"http://{BOARD_ADDRESS}/", timeout=180)
    tables = {
        name: [re.findall(r"<td>(.*?)</td>", row) for row in re.findall(r"<tr><td>.*?</tr>", rows)]
        for name, rows in re.findall(r'<table id="(\w+)">(.*?)</table>', document)
    }
    board = dict(tables["board"])
    assert (board["Address"], board["Link"]) == (BOARD_ADDRESS, "up")
    assert board["Version"].startswith(bundle.release())
    assert re.fullmatch(r"[1-9]\d{4,} bytes", board["Free heap"])
    assert any(row[0] == f"{BOARD_ADDRESS}:80" and row[2] == "ESTABLISHED" for row in tables["connections"])
    assert tables["counters"]
    assert all(int(count) > 0 for _, count in tables["counters"])


def metrics(network):
    """Return the counters at /metrics, as Prometheus's own parser reads them."""
    curl = require("curl", "curl"), "-sSf", "--write-out", "# %{content_type}\n", f"http://{BOARD_ADDRESS}/metrics"
    text = network.run(*curl, timeout=120)
    assert text.endswith("# text/plain; version=0.0.4\n")
    families = list(text_string_to_metric_families(text))
    assert {family.type for family in families} == {"counter"}
    return {sample.name: sample.value for family in families for sample in family.samples}
