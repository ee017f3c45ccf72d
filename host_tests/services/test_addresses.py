"""Addresses and names as people type them: each works, or gets an error that names the cause."""

import pytest

from support.scripted import BOARD, PEER

MAC = bytes.fromhex("020a0b0c0dee")


def test_hosts(stack):
    cases = {
        "": "0.0.0.0",
        None: "0.0.0.0",
        "0.0.0.0": "0.0.0.0",
        b"192.0.2.5": "192.0.2.5",
        " 192.0.2.5\r\n": "192.0.2.5",
        "192.000.002.010": "192.0.2.10",
        "LocalHost": "127.0.0.1",
        "<broadcast>": "255.255.255.255",
    }
    for typed, meant in cases.items():
        assert stack.eval(f"socket.getaddrinfo({typed!r}, '80')[0][-1]") == (meant, 80)
    assert stack.sent() == []


def test_mistaken_hosts_are_not_looked_up(stack):
    causes = {
        "four numbers": ["192.0.2", "192.0.2.256", "192.0.2.5.", "192,0,2,5", "3221225989", " "],
        "port apart": ["192.0.2.5:80", "example.test:80"],
        "only the host": ["http://example.test", "example.test/page", "192.0.2.5/24"],
        "not an IPv6 address": ["1::2::3", "fe80::12345", "2001:db8:1"],
        "no brackets": ["[::1]", "[::1]:80"],
        "not a host name": [
            "a b.test",
            "a..test",
            "localhost..",
            "bücher.test",
            "\ufeff192.0.2.5",
            "a" * 64,
            "abc." * 64,
            "a@b.test",
        ],
    }
    for cause, hosts in causes.items():
        for typed in hosts:
            with pytest.raises(OSError, match=cause):
                stack.exec(f"socket.socket().connect(({typed!r}, 80))")
    assert stack.sent() == []


def test_mistaken_ports_and_tuples(stack):
    for address, error in {
        (PEER, 65536): "0-65535",
        (PEER, -1): "0-65535",
        (PEER, "http"): "0-65535",
        (80, PEER): "0-65535",
        (PEER,): "host, port",
        f"{PEER}:80": "host, port",
    }.items():
        with pytest.raises((ValueError, TypeError), match=error):
            stack.exec(f"socket.socket().connect({address!r})")


def test_ipconfig(stack):
    for typed, mask in {
        "192.0.2.5/24": "255.255.255.0",
        " 192.0.2.5 / 25\n": "255.255.255.128",
        "192.0.2.5/255.255.0.0": "255.255.0.0",
        ("192.0.2.5", "255.255.255.192"): "255.255.255.192",
        "192.0.2.5": "255.255.255.192",  # the mask stays
    }.items():
        assert stack.eval(f"nic.ipconfig(addr4={typed!r}) or nic.ifconfig()") == ("192.0.2.5", mask, PEER, PEER)


def test_a_mistaken_ipconfig_changes_nothing(stack):
    for arguments, cause in {
        "addr4='192.0.2.5/33'": "0-32",
        "addr4='192.0.2/24'": "not an IPv4 address",
        "addr4=('192.0.2.5',)": "address, mask",
        "addr4='192.0.2.5/255.0.255.0'": "subnet mask",
        "addr4='192.0.2.0/24'": "network's or its broadcast",
        "addr4='192.0.2.255/24'": "network's or its broadcast",
        "addr4='192.0.2.5/24', gw4='router'": "not an IPv4 address",
        "addr4='192.0.2.5/24', dhcp4=True": "not both",
        "addr4='192.0.2.5/24', gateway='192.0.2.1'": "gw4",
    }.items():
        with pytest.raises(ValueError, match=cause):
            stack.exec(f"nic.ipconfig({arguments})")
        assert stack.eval("nic.ifconfig()") == (BOARD, "255.255.255.0", PEER, PEER)


def test_macs(stack):
    for typed in ("02:0a:0b:0c:0d:ee", "02-0A-0B-0C-0D-EE\n", "020a.0b0c.0dee", "2:a:b:c:d:ee", MAC.hex(), MAC, [*MAC]):
        stack.exec("nic.config(mac='02:00:00:00:00:01')")
        assert stack.eval(f"nic.config(mac={typed!r}) or nic.config('mac')") == MAC
    for typed in ("02:0a:0b:0c:0d", "02:0a:0b:0c:0d:eg", "01:00:5e:00:00:01", "020:a:0b:0c:0d:ee0", bytes(6), "", 5):
        with pytest.raises(ValueError, match="mac must be"):
            stack.exec(f"nic.config(mac={typed!r})")


def test_hostnames(stack):
    for typed in ("Hall_2", " Hall_2\n", "Hall_2.local"):
        assert stack.eval(f"nic.config(hostname={typed!r}) or nic.config('hostname')") == "Hall_2"
    for typed in ("", "my board", "a.b", "-a", "küche", "a" * 64, None):
        with pytest.raises(ValueError, match="hostname must be"):
            stack.exec(f"nic.config(hostname={typed!r})")


def test_the_network_module(make_stack):
    stack = make_stack(setup="from tcp import network; network.hostname('early')")
    assert stack.eval("nic.config('hostname'), network.hostname()") == ("early", "early")
    stack.exec("network.ipconfig(dns='192.0.2.53', prefer=4)")
    assert stack.eval("network.ipconfig('dns'), nic.ifconfig()[3]") == ("192.0.2.53",) * 2
