"""tcp.debug on the Unix port, against Linux."""

import re
import socket

from support.network import BOARD_ADDRESS, HOST_ADDRESS

LISTEN = """
            listener = socket.socket()
            listener.bind(("0.0.0.0", 7))
            listener.listen(2)
"""


def test_each_call_loads_only_at_its_first_use(network):
    board = network.micropython("""
        import sys
        def loaded(): print(sorted(name for name in sys.modules if "debug" in name))
        loaded()
        tcp.debug.arp
        loaded()
        print(hasattr(tcp.debug, "nonsense"))
    """)
    assert board.finish().splitlines() == ["[]", "['tcp.debug', 'tcp.debug.tables']", "False"]


def test_netstat_and_arp(network):
    board = network.micropython(f"""{LISTEN}
            print("listening")
            peer = listener.accept()[0]
            datagrams = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            datagrams.bind(("0.0.0.0", 53))
            datagrams.sendto(b"four", ("127.0.0.1", 53))
            datagrams.recv(1, socket.MSG_PEEK)
            peer.read(2)
            tcp.debug.netstat()
            tcp.debug.arp()
    """)
    board.expect("listening")
    with network.connect((BOARD_ADDRESS, 7)) as peer:
        peer.sendall(b"hello")
        board.expect(r"^tcp +0 +0 \*:7 +\*:\* +LISTEN$")
        board.expect(rf"^tcp +3 +0 {BOARD_ADDRESS}:7 +{HOST_ADDRESS}:{peer.getsockname()[1]} +ESTABLISHED$")
        board.expect(r"^udp +4 +0 \*:53 +\*:\*$")
    mac = re.search(r"link/ether (\S+)", network.run("ip", "link", "show", "tap0"))[1]
    board.expect(rf"^{HOST_ADDRESS} +{mac} +\d+$")


def test_counters_give_the_reason_for_a_drop(network):
    board = network.micropython("print('up'); input(); tcp.debug.counters()")
    board.expect("up")
    assert network.socket().connect_ex((BOARD_ADDRESS, 9)) != 0
    board.send_line()
    board.expect(r"^ +1 tcp_no_connection +dropped: for a closed port")


def test_ping(network):
    board = network.micropython(f"""
        ping = tcp.debug.ping
        print("answers", ping("{HOST_ADDRESS}", 2, 1472, 20), ping("127.0.0.1", 1, 0, 20), ping("192.0.2.9", 1, 1, 0.1))
        for arguments in (("192.0.2.255",), ("0.0.0.0",), ("{HOST_ADDRESS}", 1, 1473), ("{HOST_ADDRESS}", 1, -1)):
            try:
                ping(*arguments)
            except ValueError as error:
                print("refused:", error)
    """)
    board.expect(rf"^{HOST_ADDRESS}: reply 2, 1472 bytes, [\d.]+ ms$")
    board.expect("^192.0.2.9: no reply to request 1$")
    board.expect("^answers 2 1 0$")
    assert board.finish().count("refused:") == 4


def test_trace_shows_segments_and_states_of_one_port_until_it_is_stopped(network):
    board = network.micropython(f"""{LISTEN}
            tcp.debug.trace(port=7)
            print("listening")
            peer = listener.accept()[0]
            peer.write(peer.read(5))
            peer.close()
            input()
            tcp.debug.trace(False)
            print("stopped")
            listener.accept()
            assert "internal_error" not in tcp.counters()
    """)
    board.expect("listening")
    network.socket().connect_ex((BOARD_ADDRESS, 9))
    with network.connect((BOARD_ADDRESS, 7)) as peer:
        peer.sendall(b"hello")
        assert peer.recv(5, socket.MSG_WAITALL) + peer.recv(1) == b"hello"
        name = f"{HOST_ADDRESS}:{peer.getsockname()[1]}"
    theirs = int(board.expect(rf":7 <- {name} SYN\S* seq=(\d+) ack=0 win=\d+ len=0$")[1])
    board.expect(rf":7    {name} LISTEN to SYN-RECEIVED$")
    board.expect(rf":7 -> {name} SYN,ACK\S* seq=\d+ ack={(theirs + 1) % 2**32} ")
    board.expect("SYN-RECEIVED to ESTABLISHED$")
    board.expect(rf":7 -> {name} \S*PSH.* len=5$")
    board.expect("to TIME-WAIT$")
    board.send_line()
    board.expect("stopped")
    with network.connect((BOARD_ADDRESS, 7)):
        output = board.finish()
    assert output.endswith("stopped") and ":9 " not in output


def test_lwips_trace_setting_starts_and_stops_the_trace(network):
    board = network.micropython(f"""{LISTEN}
            for bits in 6, 0:
                nic.config(trace=bits)
                print("listening", bits)
                listener.accept()
    """)
    board.expect("listening 6")
    with network.connect((BOARD_ADDRESS, 7)):
        board.expect("ESTABLISHED")
        board.expect("listening 0")
        with network.connect((BOARD_ADDRESS, 7)):
            assert "ESTABLISHED" not in board.finish().partition("listening 0")[2]
