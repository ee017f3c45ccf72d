"""What `flash` makes of a name, a MAC and an address, beside those that the board has."""

import pytest

from tcpboard.own_settings import Changes

MASK, NONE = "255.255.255.0", "0.0.0.0"
ROUTED = ("192.0.2.9", MASK, "192.0.2.1", "192.0.2.1")
OWN_DNS = ("192.0.2.9", MASK, "192.0.2.1", "192.0.2.53")


@pytest.mark.parametrize(
    ("earlier", "typed", "expected"),
    [
        (None, {}, None),
        (OWN_DNS, {}, OWN_DNS),
        (None, {"address": " 192.0.2.9/24"}, ("192.0.2.9", MASK, NONE, NONE)),
        (None, {"address": f"192.0.2.9/{MASK}", "gateway": "192.0.2.1"}, ROUTED),
        (ROUTED, {"dns": "192.0.2.53"}, OWN_DNS),
        (ROUTED, {"gateway": "192.0.2.7"}, ("192.0.2.9", MASK, "192.0.2.7", "192.0.2.7")),
        (OWN_DNS, {"gateway": "none"}, ("192.0.2.9", MASK, NONE, "192.0.2.53")),
        (OWN_DNS, {"address": "192.0.2.10/24"}, ("192.0.2.10", *OWN_DNS[1:])),
        (ROUTED, {"address": "192.0.2.200/25"}, ("192.0.2.200", "255.255.255.128", NONE, NONE)),
        (OWN_DNS, {"address": "DHCP"}, None),
    ],
)
def test_only_what_is_named_changes(earlier, typed, expected):
    assert Changes.read(**typed).ifconfig(earlier) == expected


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"address": "192.0.2.9"}, "needs a prefix length"),
        ({"address": "192.0.2.9/33"}, "needs a prefix length"),
        ({"gateway": "192.0.2.1"}, "needs a fixed address"),
        ({"address": "dhcp", "dns": "192.0.2.1"}, "needs a fixed address"),
        ({"address": "192.0.2.300/24"}, "not an IPv4 address"),
        ({"address": "192.0.2.0/24"}, "cannot have the address"),
        ({"address": "192.0.2.255/24"}, "cannot have the address"),
        ({"address": "192.0.2.9/25", "gateway": "192.0.2.200"}, "must be another host in 192.0.2.0/25"),
        ({"hostname": "-a"}, "inner hyphens"),
        ({"hostname": "küche"}, "1-63 letters"),
        ({"hostname": "a" * 64}, "1-63 letters"),
        ({"mac": "02:00:00:12:34"}, "must be like"),
        ({"mac": "02:00:00:12:345:6"}, "must be like"),
        ({"mac": "00:00:00:00:00:00"}, "no single host's"),
    ],
)
def test_a_wrong_value(typed, message):
    with pytest.raises(ValueError, match=message):
        Changes.read(**typed).ifconfig(None)


@pytest.mark.parametrize(
    "text", ["02:00:00:AB:CD:0E", "02-00-00-ab-cd-0e", "0200.00ab.cd0e", "020000abcd0e", "2:0:0:ab:cd:e"]
)
def test_a_mac_as_any_system_shows_it(text):
    assert Changes.read(mac=text).mac == "02:00:00:ab:cd:0e"
