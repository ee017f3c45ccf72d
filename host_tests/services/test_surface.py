"""What programs written for MicroPython's lwIP sockets expect to find."""

import errno

import pytest

LWIP_CONSTANTS = {
    "AF_INET": 2,
    "AF_INET6": 10,
    "SOCK_STREAM": 1,
    "SOCK_DGRAM": 2,
    "SOCK_RAW": 3,
    "SOL_SOCKET": 1,
    "SO_REUSEADDR": 4,
    "SO_BROADCAST": 32,
    "IPPROTO_IP": 0,
    "IP_ADD_MEMBERSHIP": 0x400,
    "IP_DROP_MEMBERSHIP": 0x401,
    "IPPROTO_TCP": 6,
    "TCP_NODELAY": 64,
    "MSG_PEEK": 1,
    "MSG_DONTWAIT": 2,
}
LWIP_METHODS = """close bind listen accept connect send recv sendto recvfrom sendall settimeout setblocking setsockopt
    makefile read readinto readline write""".split()


@pytest.fixture
def pair(stack):
    stack.exec(
        "server = socket.socket(); server.bind(('', 80)); server.listen(); server.setblocking(False)\n"
        "a = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0); a.connect(('localhost', 80))"
    )
    stack.exec("b, address = server.accept()")
    return stack


def test_import_star(stack):
    stack.exec("tcp.install(); names = {}; exec('from socket import *', names)")
    names = stack.eval("names")
    assert {name: names[name] for name in LWIP_CONSTANTS} == LWIP_CONSTANTS
    assert {"socket", "getaddrinfo"} <= set(names)
    assert not {"host", "const", "addresses", "errno"} & set(names)


@pytest.mark.parametrize("kind", ["SOCK_STREAM", "SOCK_DGRAM"])
def test_methods_printing_and_with(stack, kind):
    stack.exec(f"with socket.socket(socket.AF_INET, socket.{kind}) as s: names, shown = dir(s), str(s)")
    assert set(LWIP_METHODS) <= set(stack.eval("names"))
    assert stack.eval("shown").startswith("<socket ")
    assert stack.eval("isinstance(s, socket.socket), s.makefile('rwb', 0) is s") == (True, True)
    with pytest.raises(OSError) as raised:
        stack.exec("s.bind(('', 1))")
    assert raised.value.errno == errno.EBADF


def test_an_accepted_socket_blocks(pair):
    assert pair.eval("b.gettimeout(), address == a.getsockname()") == (None, True)


def test_text_lines_and_printing_to_a_socket(pair):
    pair.exec("a.write('é\\n'); a.send('b'); a.sendall('c\\n'); print('d', 1, file=a); a.write(b'xrestx', 1, 4)")
    pair.exec("a.close()")
    lines = pair.eval("[b.makefile().readline() for _ in range(3)], b.read(), b.read(1), b.recv(1)")
    assert lines == (["é\n".encode(), b"bc\n", b"d 1\n"], b"rest", b"", b"")


def test_json_through_a_socket(pair):
    pair.exec("import json; json.dump({'a': [1]}, a); a.close()")
    assert pair.eval("json.load(b)") == {"a": [1]}


def test_peek_and_dontwait(pair):
    with pytest.raises(BlockingIOError):
        pair.exec("b.recv(9, socket.MSG_DONTWAIT)")
    pair.exec("a.send(b'hello')")
    assert pair.eval("b.recv(3, socket.MSG_PEEK), b.recvfrom(9, 3)[0], b.recv(9)") == (b"hel", b"hello", b"hello")


def test_a_stream_method_says_none_where_it_would_block(pair):
    pair.exec("b.setblocking(False)")
    assert pair.eval("b.read(1), b.readline(), b.readinto(bytearray(1))") == (None, None, None)


def test_the_links_speed_and_duplex(stack):
    ask = "nic.status('speed'), nic.status('duplex'), nic.status('any other word')"
    assert stack.eval(ask) == (100, "full", 2)
    stack.cable(False)
    stack.advance(250)
    assert stack.eval(ask) == (0, None, 0)


def test_the_interface_has_every_name_of_lwips(stack):
    names = "active config ifconfig ipconfig isconnected regs send_ethernet status".split()
    assert [name for name in names if name not in stack.eval("dir(nic)")] == []
    stack.exec("from tcp import network")
    assert stack.eval("network.route() == [nic]")


@pytest.mark.parametrize(("arguments", "result"), [("16", 0), ("", 0), (errno.ETIMEDOUT, -errno.EIO)])
def test_a_close_from_ssl_fails_in_silence_only_if_the_stack_is_busy(stack, arguments, result):
    """In a finaliser an exception has no heap for its arguments, and a failure would be printed."""
    stack.exec(f"class Failing(socket.socket):\n    def close(self):\n        raise OSError({arguments})")
    assert stack.eval("Failing().ioctl(4, 0)") == result
