"""The commands that look inside, run as a user runs them, through the emulated board's serial port."""

import dataclasses
import json
import signal
import subprocess
import sys

import pytest
from scapy.layers.inet import TCP
from scapy.utils import rdpcap

from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from tcpboard import bundle

PATIENCE = 280
TCPBOARD = (sys.executable, "-m", "tcpboard")
ECHO_SERVER = f"""
import tcp
tcp.start("{BOARD_ADDRESS}/24")
import socket
listener = socket.socket()
listener.bind(("0.0.0.0", 7))
listener.listen(1)
print("listening")
peer = listener.accept()[0]
peer.write(peer.read(3000))
print("served")
""".encode()


def tcpboard(board, *words):
    return board.network.start(*TCPBOARD, *words, "--port", board.release_port())


def start_router(network, gateway=HOST_ADDRESS):
    router = network.start(
        require("dnsmasq", "dnsmasq-base"),
        *("--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--no-ping", "--leasefile-ro"),
        *("--interface=tap0", "--dhcp-range=192.0.2.50,192.0.2.50,1h", f"--dhcp-option=option:router,{gateway}"),
        *("--local=/test/", "--host-record=printer.test,192.0.2.77"),
    )
    router.expect("IP range")


def test_the_repl_calls(board):
    assert board.eval(f"tcp.debug.ping('{HOST_ADDRESS}', 2, timeout=5)") == 2
    board.exec("listener = socket.socket(); listener.bind(('0.0.0.0', 7)); listener.listen(1)")
    program = board.start("""
        tcp.debug.trace()
        print("tracing")
        peer = listener.accept()[0]
        tcp.debug.trace(False)
        tcp.debug.netstat()
        tcp.debug.arp()
        tcp.debug.counters()
    """)
    assert program.read_line() == "tracing"
    with board.connect(7):
        output = " ".join(program.finish().split())
    for text in ("SYN-RECEIVED to ESTABLISHED", "*:7 *:* LISTEN", f"Seconds left {HOST_ADDRESS}", "the link came up"):
        assert text in output
    assert "internal_error" not in output


def test_capture_of_the_boards_own_program_can_be_plotted(make_board, tmp_path):
    board = make_board({"main.py": ECHO_SERVER})
    capture = tcpboard(board, "capture", tmp_path / "board.pcap", "--restart")
    capture.expect("listening", PATIENCE)
    data = bytes(range(250)) * 12
    with board.connect(7) as peer, peer.makefile("rb") as stream:
        peer.sendall(data)
        assert stream.read(3000) == data
        capture.expect("served")
        capture.popen.send_signal(signal.SIGINT)
        output = capture.finish()
    frames = rdpcap(str(tmp_path / "board.pcap"))
    assert f"{len(frames)} frames captured, 0 dropped" in output
    for port in ("sport", "dport"):
        segments = {each[TCP].seq: each for each in frames if TCP in each and getattr(each[TCP], port) == 7}
        assert data in b"".join(bytes(each[TCP].payload) for each in segments.values())
    assert "3,000 bytes" in board.network.run(*TCPBOARD, "plot", tmp_path / "board.pcap")


def test_capture_with_no_stack_running_keeps_the_old_file(bare_board, tmp_path):
    (tmp_path / "board.pcap").write_text("yesterday")
    assert "Add --restart" in tcpboard(bare_board, "capture", tmp_path / "board.pcap").finish(status=1)
    assert (tmp_path / "board.pcap").read_text() == "yesterday"


def test_capture_into_a_pipe_ends_when_the_reader_does(board):
    command = [*TCPBOARD, "capture", "-", "--port", board.release_port()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as capture:
        try:
            assert capture.stdout.read(4) == bytes.fromhex("d4c3b2a1")
            assert b"Capturing" in capture.stderr.readline()
            capture.stdout.close()
            board.network.socket().connect_ex((BOARD_ADDRESS, 9))
            assert capture.wait(PATIENCE) == 0
        finally:
            capture.kill()
    assert board.eval("tcp.link.ethernet.observer") is None


def test_doctor_on_a_healthy_network(bare_board):
    start_router(bare_board.network)
    report = tcpboard(bare_board, "doctor", "--name", "printer.test").finish(PATIENCE)
    assert [line[:2] for line in report.splitlines()] == ["ok"] * 7
    assert all(
        text in report for text in ("the memory test passes up to", "leased 192.0.2.50", "printer.test is 192.0.2.77")
    )
    assert "up to 24 MHz" in report or not bare_board.emulated
    assert f"with tcp {bundle.release()}+{bare_board.profile}." in report


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("word", "step", "cure"),
    [
        ("bus-ones 1e9", "Chip", "MISO stays high"),
        ("bus-limit 13e6", "SPI bus", "BAUDRATE = 12_000_000"),
        ("unplug", "Link", "Plug the cable"),
        ("plug", "DHCP", "--address"),
    ],
)
def test_doctor_names_the_first_fault(bare_board, word, step, cure):
    bare_board.control(word)
    report = tcpboard(bare_board, "doctor", "--wait", "1").finish(PATIENCE, status=1)
    assert f"FAILED  {step}" in report and cure in report


@pytest.mark.parametrize(("gateway", "step"), [("192.0.2.9", "Gateway"), (HOST_ADDRESS, "DNS")])
def test_doctor_names_a_fault_beyond_the_board(bare_board, gateway, step):
    start_router(bare_board.network, gateway)
    assert f"FAILED  {step}" in tcpboard(bare_board, "doctor", "--name", "missing.test").finish(PATIENCE, status=1)


@pytest.mark.emulated
def test_doctor_names_the_image_that_uses_a_boards_psram(make_board, settings):
    with_psram = dataclasses.replace(settings, chip="ESP32-S3", psram="octal")
    report = tcpboard(make_board({bundle.BOARD_FILE: with_psram.source.encode()}), "doctor", "--wait", "1")
    lines = report.finish(PATIENCE, status=1).splitlines()
    assert lines[1].startswith("note    PSRAM") and lines[1].endswith("the image ESP32_GENERIC_S3-SPIRAM_OCT.")
    assert lines[2].startswith("ok      Chip")


def test_doctor_without_the_library(make_board):
    assert "Run: tcpboard flash" in tcpboard(make_board(library=False), "doctor").finish(status=1)


def test_check_passes(board):
    report = tcpboard(board, "check", BOARD_ADDRESS).finish(PATIENCE)
    assert "14 passed, 0 failed, 0 skipped" in report
    assert "internal_error" not in report


def test_check_sends_nothing_to_an_address_that_is_not_the_boards(board):
    report = tcpboard(board, "check", "192.0.2.9").finish(status=1)
    assert f"has the address {BOARD_ADDRESS}, not 192.0.2.9" in report
    assert "192.0.2.9" not in board.network.run("ip", "neighbour")


def test_bench_pointed_at_a_port_and_an_address(bare_board, tmp_path):
    options = "--address 192.0.2.7/24 --rows bulk,loss --runs 1 --kib 16 --save".split()
    tcpboard(bare_board, "bench", *options, tmp_path / "figures.json").finish(PATIENCE)
    runs = json.loads((tmp_path / "figures.json").read_text())["tcp"]["runs"]
    assert runs.keys() == {"bulk.receive", "bulk.transmit"}  # it cannot make a real cable lose frames
    assert all(0 < figure < 24 for (figure,) in runs.values())  # the bus carries no more


@pytest.mark.emulated
def test_emulate_serves_the_status_page_to_a_command(firmware):
    script = (
        f"{require('curl', 'curl')} -sS --noproxy '*' http://{BOARD_ADDRESS}/; echo counts > $TCPBOARD_CONTROL; exit 3"
    )
    command = [*TCPBOARD, "emulate", "--firmware", firmware, "--", "sh", "-c", script]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 3, result.stderr
    assert BOARD_ADDRESS in result.stdout and '"misuse": {}' in result.stdout
