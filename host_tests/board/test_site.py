"""A board on someone else's network: conflicts, access rules and monitoring, after the default boot."""

import socket
import subprocess
import sys

import pytest
from scapy.data import ETH_P_ALL
from scapy.layers.l2 import ARP, Ether

from support import firmware_checks
from support.network import BOARD_ADDRESS, HOST_ADDRESS

pytestmark = pytest.mark.timeout(900)


def tcpboard(board, *words):
    command = [sys.executable, "-m", "tcpboard", *words, "--port", board.release_port()]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


def test_flash_doctor_and_the_page_name_the_host_that_has_the_address(make_board, network):
    board = make_board()
    rival = network.run("ip", "-brief", "link", "show", "tap0").split()[2]
    network.run("ip", "address", "add", f"{BOARD_ADDRESS}/24", "dev", "tap0")
    for words in ["flash", "--address", f"{BOARD_ADDRESS}/24", "--wait", "120"], ["doctor"]:
        status, output = tcpboard(board, *words)
        assert (status, f"the board's address, {BOARD_ADDRESS}. Its MAC is {rival}." in output) == (1, True), output
    with network.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)) as wire:
        wire.settimeout(300)
        while not (
            ARP in (frame := Ether(wire.recv(2000))) and frame[ARP].psrc == BOARD_ADDRESS and frame.src == rival
        ):
            pass  # until the board has started again, and the host has answered its probe
    network.run("ip", "address", "delete", f"{BOARD_ADDRESS}/24", "dev", "tap0")
    assert f"Its MAC is {rival}." in board.status_page()


def test_rules_metrics_and_changes(boot, network):
    board = boot()
    counts = firmware_checks.metrics(network)
    assert counts["net_tcp_accepted_total"] >= 2 and counts["net_bytes_sent_total"] > 1000
    assert ("net_tcp_black_holes_total" in counts) is not board.resident
    board.exec(f"""
        seen = []
        nic.on_change(lambda nic: seen.append(nic.status()))
        nic.allow(["{HOST_ADDRESS}"])
    """)
    network.run("ip", "address", "add", "192.0.2.99/24", "dev", "tap0")
    stranger = network.socket()
    stranger.bind(("192.0.2.99", 0))
    stranger.setblocking(False)
    stranger.connect_ex((BOARD_ADDRESS, 80))
    assert firmware_checks.metrics(network)["net_access_denied_total"] >= 1
    assert stranger.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == 0
    with pytest.raises(OSError, match="not connected"):
        stranger.getpeername()
    if not board.emulated:
        return  # nobody pulls its cable
    for word in "unplug", "plug":
        board.control(word)
        board.sleep(4000)
    assert board.eval("seen") == [0, 2]
