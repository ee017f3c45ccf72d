"""Programs that begin with `import network`, on both official images: ours, and other people's.

In theirs, only addresses are changed.
"""

import os
import re
import socket
import subprocess
import sys

import mpy_cross
import pytest
from scapy.layers.inet import ICMP

from support.checkouts import checkout
from support.dnsmasq import LEASED, start_dnsmasq
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from support.servers import start_broker

PATIENCE = 240
WIRING = "from machine import SPI, Pin; spi = SPI(0, 2_000_000, mosi=Pin(19), miso=Pin(16), sck=Pin(18))"


@pytest.fixture(params=["RPI_PICO", "W5500_EVB_PICO"])
def flashed(make_board, request):
    """With the profile that `flash` chooses for the image."""
    profile = {"profile": "small"} if request.param == "W5500_EVB_PICO" else {}
    return lambda files=None: make_board(files, image=request.param, **profile)


@pytest.mark.parametrize(
    "start",
    [
        "import network, socket; nic = network.WIZNET5K()",
        "import socket, network; nic = network.LAN()",
        f"import usocket as socket; from network import *; {WIRING}; nic = WIZNET5K(spi, Pin(17), Pin(20))",
        f"import network; {WIRING}; nic = network.WIZNET5K(spi, 17, 20, 21); import socket",
        "import socket, network; nic = network.WLAN(network.STA_IF)",
    ],
    ids=["WIZNET5K()", "LAN()", "pins", "numbers", "WLAN"],
)
def test_each_way_to_begin(flashed, network, start):
    start_dnsmasq(network)
    program = f"""{start}
import network, time, tcp
network.hostname("kitchen")
nic.active(True)
while not nic.isconnected():
    time.sleep_ms(50)
print(nic.ipconfig("addr4")[0], network.ipconfig("dns"), socket.getaddrinfo("kitchen", 1)[0][-1][0])
print(socket.socket is tcp.socket.socket, tcp.counters().get("out_of_stack"))
"""
    board = flashed({"app.py": b"import inner", "inner.py": program.encode()})
    assert board.exec("import app").split() == [LEASED, HOST_ADDRESS, LEASED, "True", "None"]


def wiznet(folder, name, addresses):
    text = (checkout("RP2040-HAT-MicroPython") / "examples" / folder / name).read_text()
    for pattern, address in (
        addresses | {r"192\.168\.1+\.20": BOARD_ADDRESS, r"192\.168\.1+\.[12]|8\.8\.8\.8": HOST_ADDRESS}
    ).items():
        text = re.sub(pattern, address, text)
    return text


def listen(network, port):
    listener = network.socket()
    listener.bind((HOST_ADDRESS, port))
    listener.listen()
    return listener


def test_wiznets_ping_example(flashed, network):
    program = flashed().start(wiznet("PING_TEST", "w5x00_Ping_Test.py", {}))
    while BOARD_ADDRESS not in program.read_line():
        pass
    pinger = network.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    pinger.sendto(bytes(ICMP() / b"hello"), (BOARD_ADDRESS, 0))
    assert pinger.recv(99).endswith(b"hello")
    program.interrupt()


def test_wiznets_dhcp_example(flashed, network):
    start_dnsmasq(network)
    source = "import network\n" + wiznet("DHCP", "dhcp.py", {})  # it forgets to, and fails on any firmware
    assert LEASED in flashed().exec(source)


def test_wiznets_loopback_example(flashed, network):
    listener = listen(network, 5000)
    program = flashed().start(wiznet("Loopback", "W5x00_Loopback.py", {}))
    with listener.accept()[0] as peer:
        peer.sendall(b"hello")
        assert peer.recv(5, socket.MSG_WAITALL) == b"hello"
        program.interrupt()


def test_wiznets_http_server_example(flashed, network):
    program = flashed().start(wiznet("HTTP/HTTP_Server", "HTTP_Server.py", {}))
    curl = require("curl", "curl"), "-sS", "--retry", 30, "--retry-delay", 1, "--retry-all-errors"
    assert network.run(*curl, f"http://{BOARD_ADDRESS}/?led=on").strip().endswith("</html>")
    assert "LED ON" in program.interrupt()


def test_wiznets_http_client_example(flashed, network):
    listener = listen(network, 80)
    board = flashed({"urequests.py": wiznet("HTTP/HTTP_Client", "urequests.py", {}).encode()})
    program = board.start(wiznet("HTTP/HTTP_Client", "HTTP_Client.py", {"httpbin.org": HOST_ADDRESS}))
    for _ in ("GET", "POST"):
        peer, request = listener.accept()[0], b""
        while not request.endswith((b"1\r\n\r\n", b"'}")):
            request += peer.recv(999)
        with peer:
            peer.sendall(b'HTTP/1.0 200 OK\r\n\r\n{"method": "%s"}' % request.split()[0])
    assert program.finish().endswith("""200\n{"method": "GET"}\n{'method': 'POST'}\n""")


MQTT_AS = """
import asyncio, gc
from mqtt_as import MQTTClient, config
config.update(server="host.test", ssid="any", wifi_pw="any", queue_len=4)
client = MQTTClient(config)

async def main():
    await client.connect(quick=True)
    for text in ("first", "second"):
        await client.up.wait()
        client.up.clear()
        await client.subscribe("echo", 1)
        await client.publish("echo", text, qos=1)
        async for _, message, _ in client.queue:
            gc.collect()
            print(message.decode(), gc.mem_free())
            break

asyncio.run(main())
"""


def test_mqtt_as_outlasts_a_pulled_cable(flashed, network, keys, tmp_path):
    start_broker(network, keys)
    compiled = tmp_path / "mqtt_as.mpy"
    subprocess.run(
        [mpy_cross.mpy_cross, "-o", compiled, checkout("micropython-mqtt") / "mqtt_as/__init__.py"], check=True
    )
    start_dnsmasq(network)
    board = flashed({"lib/mqtt_as.mpy": compiled.read_bytes()})
    program = board.start(MQTT_AS)
    print(line := program.read_line(PATIENCE))
    assert str(line).startswith("first "), program.interrupt()
    board.control("unplug")
    board.sleep(3000)
    board.control("plug")
    assert program.finish(PATIENCE).startswith("second ")


def test_lightsleep_lasts_and_keeps_a_connection(board):
    board.exec("import time; listener = socket.socket(); listener.bind(('', 7)); listener.listen(1)")
    with board.connect(7) as peer:
        program = board.start("""
            peer = listener.accept()[0]
            print("asleep")
            began = time.ticks_ms()
            nic.lightsleep(1000)
            print(time.ticks_diff(time.ticks_ms(), began))
        """)
        assert program.read_line() == "asleep"
        peer.sendall(b"meanwhile")
        assert 1000 <= int(program.finish()) < 1200
        board.sleep(100)
        assert board.eval("peer.status()['unread']") == 9  # so background work goes on
        board.exec("peer.write(peer.read(9))")
        assert peer.recv(9) == b"meanwhile"


def test_mpremote_can_be_told_to_leave_the_network_up(board, tmp_path):
    (tmp_path / "mpremote").mkdir()
    (tmp_path / "mpremote/config.py").write_text('commands = {"ls": "resume fs ls"}')
    board.exec("listener = socket.socket(); listener.bind(('', 7)); listener.listen(1)")
    command = [sys.executable, "-m", "mpremote", "connect", board.release_port(), "ls"]
    assert b"lib/" in subprocess.check_output(command, env=os.environ | {"XDG_CONFIG_HOME": str(tmp_path)})
    board.connect(7).close()
