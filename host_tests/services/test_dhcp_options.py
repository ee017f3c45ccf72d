"""What a program can tell a DHCP server, and learn from it."""

from socket import inet_aton

import pytest
from scapy.layers.inet import IP

from support.dhcp_server import DISCOVER, LEASED, REQUEST, Server, kind_of, options_of
from support.scripted import PEER


@pytest.fixture
def serve(make_stack):
    def start(config=None, **options):
        stack = make_stack(address=None, config=config)
        server = Server(stack, **options)
        stack.advance(seconds=5)
        assert stack.eval("nic.ifconfig()[0]") == LEASED
        return stack, server

    return start


def option(code, value):
    return bytes((code, len(value))) + value


def with_options(server, raw):
    """Scapy would make these well formed."""
    reply = server.reply
    usual = option(54, inet_aton(PEER)) + option(51, b"\0\0\1\0")
    server.reply = lambda request, kind: reply(request, kind, option(53, bytes((kind,))) + usual + raw + b"\xff")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (None, ()),
        (inet_aton("192.0.2.123") + inet_aton("192.0.2.124"), ("192.0.2.123", "192.0.2.124")),
        (bytes(4) + inet_aton("192.0.2.123") + b"\1\2", ("192.0.2.123",)),
    ],
)
def test_the_time_servers_are_the_leases(make_stack, value, expected):
    stack = make_stack(address=None)
    server = Server(stack)
    with_options(server, option(42, value) if value else b"")
    assert stack.eval("nic.ipconfig('ntp')") == ()
    stack.advance(seconds=5)
    assert all(42 in options_of(frame)["param_req_list"] for frame in server.take())
    assert stack.eval("nic.isconnected(), nic.ipconfig('ntp')") == (True, expected)
    stack.exec("nic.ipconfig(addr4='192.0.2.9/24')")
    assert stack.eval("nic.ipconfig('ntp')") == ()


def test_the_vendor_class_is_in_each_message(serve):
    stack, server = serve({"vendor_class": "acme-logger/2"})
    sent = [(kind_of(frame), options_of(frame)["vendor_class_id"]) for frame in server.take()]
    assert sent == [(DISCOVER, b"acme-logger/2"), (REQUEST, b"acme-logger/2")]
    assert stack.eval("nic.config('vendor_class')") == "acme-logger/2"
    stack.exec("nic.config(vendor_class=None)")
    stack.advance(10)
    assert "vendor_class_id" not in options_of(server.take()[0])


def test_any_other_option_is_asked_for_and_read_as_it_came(make_stack):
    stack = make_stack(address=None, config={"dhcp_options": [224, 43, 66, 6]})
    server = Server(stack)
    servers = bytes(4) + inet_aton(PEER)
    with_options(server, option(43, bytes(255)) + option(6, servers) + option(43, b"\1") + option(67, b"unasked"))
    stack.advance(seconds=5)
    asked = options_of(server.take()[-1])["param_req_list"]
    assert {224, 43, 66, 6} <= set(asked) and len(asked) == len(set(asked))
    assert stack.eval("nic.ipconfig('dhcp_options')") == {43: bytes(255) + b"\1", 6: servers}
    assert stack.eval("nic.config('dhcp_options'), nic.ipconfig('dns')") == ((6, 43, 66, 224), PEER)
    stack.exec("nic.config(dhcp_options=[67])")
    stack.advance(10)
    assert stack.eval("nic.ipconfig('dhcp_options')") == {67: b"unasked"}


@pytest.mark.parametrize(
    "bad",
    ["vendor_class=5", "vendor_class='x' * 256", "vendor_class=b'\\xff'", "dhcp_options=43", "dhcp_options=[0]"]
    + ["dhcp_options=[255]", "dhcp_options=['43']", "dhcp_options=list(range(1, 18))"],
)
def test_a_bad_value_changes_nothing(serve, bad):
    stack, server = serve({"vendor_class": "kept"})
    server.take()
    with pytest.raises(ValueError, match=r"vendor_class|dhcp_options|option's code"):
        stack.exec(f"nic.config(hostname='other', {bad})")
    assert stack.eval("[nic.config(each) for each in ('hostname', 'vendor_class', 'dhcp_options')]") == [
        "micropython",
        "kept",
        (),
    ]
    stack.advance(10)
    assert server.take() == []


def test_a_new_hostname_reaches_the_server_at_once_and_only_once(serve):
    stack, server = serve()
    server.take()
    stack.exec("nic.config(hostname='kitchen')")
    stack.advance(10)
    (request,) = server.take()
    assert (kind_of(request), request[IP].dst, request.ciaddr) == (REQUEST, PEER, LEASED)
    assert options_of(request)["hostname"] == b"kitchen"
    stack.exec("nic.config(hostname='kitchen')")
    stack.advance(minutes=20)
    assert server.take() == []


@pytest.mark.parametrize("after_ms", [0, 100, 300, 500, 700, 900, 2500])
def test_a_hostname_that_is_set_halfway_to_a_lease_is_not_lost(make_stack, after_ms):
    stack = make_stack(address=None)
    server = Server(stack)
    stack.advance(after_ms)
    stack.exec("nic.config(hostname='kitchen')")
    stack.advance(seconds=1)
    assert options_of([each for each in server.take() if kind_of(each) == REQUEST][-1])["hostname"] == b"kitchen"


def test_a_server_that_misses_the_new_name_is_asked_three_times_and_the_lease_stays(serve):
    stack, server = serve()
    server.take()
    server.silent = True
    stack.exec("nic.config(hostname='kitchen')")
    stack.advance(minutes=20)
    assert (len(server.take()), stack.eval("nic.isconnected()")) == (3, True)
    server.silent = False
    stack.advance(minutes=15)
    assert [options_of(each)["hostname"] for each in server.take()] == [b"kitchen"]
