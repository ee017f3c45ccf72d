"""The example of docs/shipping.md, as the main.py of the emulated board, against Mosquitto."""

import hashlib
import json
import re
import socket
import struct
import sys
import threading
from pathlib import Path

import microdot
import pytest
import serial

from support.checkouts import library_files
from support.dnsmasq import start_dnsmasq
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from support.servers import start_broker
from tcpboard import bundle, paths
from tcpboard.compiler import Variant
from tcpboard.compiler.cross import compile_text

pytestmark = [pytest.mark.emulated, pytest.mark.timeout(1500)]

PATIENCE = 400
NEW_YEAR_2030 = 1_893_456_000
NTP_EPOCH = -2_208_988_800
DEAD_DNS = "table ip dead { chain in { type filter hook input priority 0; udp dport 53 drop; }; }"


def node_files(keys):
    source = (paths.FIRMWARE / "lib/tcp_examples/sensor_node.py").read_bytes().replace(b"broker.example", b"host.test")
    libraries = {path.name: path.read_bytes() for path in Path(microdot.__file__).parent.glob("*.py")}
    compiled = {
        f"lib/microdot/{name}.mpy": compile_text(libraries[f"{name}.py"], name, "armv6m")
        for name in ("__init__", "microdot")
    }
    return compiled | library_files("umqtt.simple") | {"main.py": source, "ca.der": (keys / "cert.der").read_bytes()}


def serve_time(network):
    server = network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind((HOST_ADDRESS, 123))
    server.settimeout(PATIENCE)

    def answer():
        try:
            for _ in range(100):
                server.sendto(struct.pack("!40xI4x", NEW_YEAR_2030 - NTP_EPOCH), server.recvfrom(48)[1])
        except OSError:  # the test has ended
            pass

    threading.Thread(target=answer, daemon=True).start()


def test_the_node_outlasts_a_dead_name_server_a_pulled_cable_and_two_updates(make_board, network, keys, tmp_path):
    old, new = Variant("small", "armv6m"), Variant("small", "armv6m", stock_viper=True)
    (tmp_path / "new").write_bytes(package := bundle.package(new))
    (tmp_path / "short").write_bytes(package[:20_000])
    network.start(sys.executable, "-um", "http.server", "-b", HOST_ADDRESS, "-d", tmp_path, 80).expect("Serving")
    start_dnsmasq(
        network, f"--dhcp-host=*:*:*:*:*:*,{BOARD_ADDRESS}", f"--dhcp-option=option:ntp-server,{HOST_ADDRESS}"
    )
    start_broker(network, keys)
    serve_time(network)
    readings = network.start(require("mosquitto_sub", "mosquitto-clients"), "-h", HOST_ADDRESS, "-t", "node-1/reading")
    network.run("nft", "-f", "-", input=DEAD_DNS)
    board = make_board(node_files(keys), profile="small", image="W5500_EVB_PICO")
    console = serial.Serial(board.port, timeout=PATIENCE)

    def logged(pattern):
        while line := console.readline().decode():
            print(line, end="")
            assert "Traceback" not in line, console.read_until(b">>>").decode()
            assert board.counts()["resets"] <= resets
            if re.search(pattern, line):
                return
        pytest.fail(f"the node never said {pattern}")

    def order(name):
        message = f"http://host.test/{name} {hashlib.sha256(package).hexdigest()}"
        network.run("mosquitto_pub", "-h", HOST_ADDRESS, "-t", "node-1/update", "-m", message)

    def page():
        return json.loads(network.run(require("curl", "curl"), "-sSf", f"http://{BOARD_ADDRESS}/", timeout=PATIENCE))

    resets = 0
    logged("failed: .*no answer for host.test")
    assert page()["tcp"] == bundle.version(old)
    network.run("nft", "delete", "table", "ip", "dead")
    logged("connected")
    assert 0 <= json.loads(readings.expect("{.*}", PATIENCE)[0])["time"] - NEW_YEAR_2030 < 60

    board.control("unplug")
    board.sleep(25_000)
    board.control("plug")
    times = [json.loads(readings.expect("{.*}", PATIENCE)[0])["time"] for _ in range(3)]
    assert all(10 <= later - earlier < 15 for earlier, later in zip(times, times[1:])), times  # none was lost

    order("short")
    logged("failed: .*cut short")
    logged("connected")
    resets = 1
    order("new")
    logged("connected with tcp " + re.escape(bundle.version(new)))
    readings.expect(re.escape(bundle.version(new)), PATIENCE)

    resets = 2
    board.control("reset")
    logged("connected")
    assert page()["tcp"] == bundle.version(new)
    console.close()
