"""The programs in firmware/, on the Unix port."""

import socket

import pytest

from support import firmware_checks
from support.dnsmasq import LEASED, start_dnsmasq
from support.network import BOARD_ADDRESS, STATIC
from tcpboard import paths

START = f"import tcp; tcp.start(('{BOARD_ADDRESS}', '255.255.255.0', '192.0.2.1', '192.0.2.1'))"
SEARCH_PATH = [paths.FIRMWARE / "lib"]


@pytest.fixture
def status_page(network):
    """The default main.py, with the program then idle as it is at the REPL."""
    source = (paths.FIRMWARE / "main.py").read_text() + "print('ready')\nimport time\ntime.sleep(300)"
    network.micropython(source, prelude=START, search_path=SEARCH_PATH).expect("ready")


def ask(network, *pieces):
    with network.connect((BOARD_ADDRESS, 80)) as peer:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            peer.sendall(piece)
        with peer.makefile("rb") as reply:
            return reply.read().decode()


@pytest.mark.parametrize("example", firmware_checks.EXAMPLES)
def test_example(network, example):
    def start():
        return network.micropython(f"import tcp_examples.{example}", prelude=START, search_path=SEARCH_PATH)

    firmware_checks.EXAMPLES[example](network, start)


def test_every_example_has_a_check():
    checked = {*firmware_checks.EXAMPLES, "sensor_node"}  # that one needs a board: see board/test_node.py
    assert {path.stem for path in paths.FIRMWARE.glob("lib/tcp_examples/*.py")} == checked


def test_the_status_page_in_a_browser(network, status_page, tmp_path):
    firmware_checks.status_page_in_browser(network, tmp_path)


def test_no_text_from_the_network_comes_back(network, status_page):
    reply = ask(network, b'GET /<script>alert("\xff&")</script> HTTP/1.0\r\n\r\n')
    assert reply.startswith("HTTP/1.0 404 ")
    assert "alert" not in reply


@pytest.mark.parametrize(
    ("pieces", "status", "has_body"),
    [
        ([bytes([byte]) for byte in b"GET /?x HTTP/1.1\r\nHost: a\r\n\r\n"], 200, True),
        ([b"GET / HTTP/1.0\n\n"], 200, True),
        ([b"GET / HTTP/1.1\r\nCookie: " + b"x" * 20_000 + b"\r\n\r\n"], 200, True),
        ([b"GET http://192.0.2.2/ HTTP/1.1\r\n\r\n"], 200, True),
        ([b"GET HTTP://192.0.2.2:80?x HTTP/1.1\r\n\r\n"], 200, True),
        ([b"GET http://192.0.2.2/other HTTP/1.1\r\n\r\n"], 404, False),
        ([b"\r\nGET / HTTP/1.1\r\n\r\n"], 200, True),
        ([b"\r\n", b"\r\n", b"GET / HTTP/1.1\r\n\r\n"], 200, True),
        ([b"HEAD / HTTP/1.1\r\n\r\n"], 200, False),
        ([b"GET /" + b"x" * 5000 + b" HTTP/1.1\r\n\r\n"], 404, False),
        ([b"DELETE / HTTP/1.1\r\n\r\n"], 405, False),
        ([b"\x00\xfe\n\n"], 405, False),
    ],
)
def test_requests(network, status_page, pieces, status, has_body):
    head, _, body = ask(network, *pieces).partition("\r\n\r\n")
    assert head.startswith(f"HTTP/1.0 {status} ")
    assert body.startswith("<!doctype html>") if has_body else body == ""
    assert body.endswith("</table>") == has_body


def test_idle_clients_do_not_lock_others_out(network, status_page):
    idle = [network.connect((BOARD_ADDRESS, 80)) for _ in range(10)]
    assert ask(network, b"GET / HTTP/1.0\r\n\r\n").startswith("HTTP/1.0 200 ")
    assert idle[0].recv(1) == b""


def test_an_endless_request_is_cut_off(network, status_page):
    with pytest.raises(ConnectionError):
        ask(network, b"GET / HTTP/1.0\r\n", *[b"x" * 100_000] * 100)
    assert ask(network, b"GET / HTTP/1.0\r\n\r\n").startswith("HTTP/1.0 200 ")


@pytest.mark.parametrize("before", ["status_page.close()", ""], ids=["closed", "asked by bind"])
def test_the_status_page_gives_up_its_port(network, before):
    source = f"""
        import tcp_status
        status_page = tcp_status.serve(nic)
        {before}
        listener = socket.socket()
        listener.bind(("0.0.0.0", 80))
        listener.listen(1)
        status_page.close()
        print("ready")
        listener.accept()[0].write(b"mine")
    """
    network.micropython(source, prelude=STATIC, search_path=SEARCH_PATH).expect("ready")
    assert network.connect((BOARD_ADDRESS, 80)).recv(4) == b"mine"


def test_the_status_page_ends_with_its_interface(network):
    source = """
        import select, time, tcp_status
        status_page = tcp_status.serve(nic)
        poller = select.poll()
        poller.register(status_page.listener)
        tcp.TAP(int(os.getenv("TAP_FD"))).active(True)  # as a program does that makes its own
        while poller.poll(0)[0][1] != 0x20:  # POLLNVAL
            time.sleep_ms(10)
    """
    network.micropython(source, prelude=STATIC, search_path=SEARCH_PATH).finish()


def test_start_returns_the_same_interface_and_installs_the_sockets(network):
    source = f"""
        import tcp
        nic = tcp.start("{BOARD_ADDRESS}/25", hostname="kitchen")
        import socket
        print(tcp.start() is nic, socket.socket is tcp.socket.socket, nic.ifconfig()[:2], nic.config("hostname"))
    """
    output = network.micropython(source, prelude="").finish()
    assert output == f"True True ('{BOARD_ADDRESS}', '255.255.255.128') kitchen"


def test_start_returns_without_an_address_when_none_comes(network):
    assert network.micropython("import tcp; print(tcp.start(wait=0.1).status())", prelude="").finish() == "1"


def test_start_with_no_timer_gets_a_lease(network):
    start_dnsmasq(network)
    source = "import tcp; print(tcp.start(timer=False, wait=30).ifconfig()[0])"
    assert network.micropython(source, prelude="").finish() == LEASED


def test_start_without_a_board_file_names_the_cure(network):
    program = network.micropython("import tcp; tcp.start()", prelude="import os; os.unsetenv('TAP_FD')")
    assert "tcpboard flash --board" in program.finish(status=1)


def test_metrics(network, status_page):
    first, second = firmware_checks.metrics(network), firmware_checks.metrics(network)
    assert first.keys() == second.keys() and first["net_tcp_failed_total"] == 0
    assert second["net_tcp_accepted_total"] == first["net_tcp_accepted_total"] + 1
    assert second["net_bytes_sent_total"] > first["net_bytes_sent_total"] + 5000
    assert ask(network, b"HEAD /metrics HTTP/1.0\r\n\r\n").endswith("no-store\r\n\r\n")
    assert ask(network, b"POST /metrics HTTP/1.0\r\n\r\n").startswith("HTTP/1.0 405")
