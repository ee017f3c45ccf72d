"""Streams between the Unix port and the Linux kernel, and within the Unix port."""

import socket
import struct

import pytest

from support import interop
from support.interop import ECHO, payload
from support.network import BOARD_ADDRESS


def test_server_echoes_what_linux_sends(network):
    board = interop.start(network, "peer, address = listen().accept()\nprint('from', *address)" + ECHO)
    peer = interop.connect(network, board)
    board.expect("from {} {}$".format(*peer.getsockname()))
    assert interop.exchange(peer, payload(2_000_000)) == payload(2_000_000)
    board.finish()


def test_client_echoes_what_linux_sends(network):
    listener = interop.listen(network)
    board = interop.start(network, "peer = connect()" + ECHO)
    with interop.accept(listener) as peer:
        assert interop.exchange(peer, payload(2_000_000)) == payload(2_000_000)
    board.finish()


def test_stream_methods_and_half_close(network):
    listener = interop.listen(network)
    source = """
        peer = connect()
        assert peer.write(PAYLOAD) == len(PAYLOAD)
        peer.shutdown(1)
        assert error_of(peer.send, b"late") == 32  # EPIPE
        assert peer.readline() == b"first line\\n"
        assert peer.read(50_000) == PAYLOAD[:50_000]
        buffer = bytearray(30_001)
        assert peer.readinto(buffer) == 30_001 and buffer == PAYLOAD[50_000:80_001]
        assert peer.read() == PAYLOAD[80_001:]
        assert peer.recv(1) == peer.read(1) == b""
    """
    board = interop.start(network, source, 100_000)
    with interop.accept(listener) as peer:
        assert interop.read_all(peer) == payload(100_000)
        peer.sendall(b"first line\n" + payload(100_000))
    board.finish()


def test_refusal_reset_timeout_and_end_of_stream_differ(network):
    source = f"""
        assert error_of(connect) == errno.ECONNREFUSED
        listener = listen()
        peer, _ = listener.accept()
        peer.settimeout(0.05)
        began = time.ticks_ms()
        assert error_of(peer.recv, 1) == errno.ETIMEDOUT
        assert time.ticks_diff(time.ticks_ms(), began) >= 50
        peer.setblocking(False)
        assert error_of(peer.recv, 1) == errno.EAGAIN and peer.read(1) is None
        peer.setblocking(True)
        print("listening")
        errors = error_of(peer.recv, 1), error_of(peer.send, b"x")
        assert errors == (errno.ECONNRESET, errno.ECONNRESET), errors
        peer, _ = listener.accept()
        assert peer.recv(1) == b""
        listener.settimeout(0.01)
        assert error_of(listener.accept) == errno.ETIMEDOUT
        listener.setblocking(False)
        assert error_of(listener.accept) == errno.EAGAIN
        silent = socket.socket()
        silent.settimeout(0.1)
        assert error_of(silent.connect, ("192.0.2.77", {interop.PORT})) == errno.ETIMEDOUT
    """
    board = interop.start(network, source)
    first = interop.connect(network, board)
    second = interop.connect(network, board)
    first.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    first.close()
    second.close()
    board.finish()


def test_writing_to_a_peer_that_does_not_read_times_out_and_loses_nothing(network):
    listener = interop.listen(network)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
    source = """
        peer = connect()
        peer.settimeout(0.1)
        done = 0
        try:
            while done < len(PAYLOAD):
                done += peer.send(PAYLOAD[done:])
        except OSError as error:
            print("stalled", error.errno == errno.ETIMEDOUT)
        peer.settimeout(None)
        peer.sendall(PAYLOAD[done:])
    """
    board = interop.start(network, source, 200_000)
    with interop.accept(listener) as peer:
        board.expect("stalled True")
        assert interop.read_all(peer) == payload(200_000)
    board.finish()


def test_non_blocking_client_with_poll(network):
    listener = interop.listen(network)
    source = """
        def dial(address):
            peer = socket.socket()
            peer.setblocking(False)
            assert error_of(peer.connect, address) == errno.EINPROGRESS
            poller = select.poll()
            poller.register(peer)
            return peer, poller

        peer, poller = dial((HOST[0], 1))
        assert poller.poll()[0][1] & select.POLLERR

        peer, poller = dial(HOST)
        sent = received = 0
        while received < len(PAYLOAD):
            [(ready, events)] = poller.poll()
            assert ready is peer and not events & (select.POLLERR | select.POLLHUP)
            if events & select.POLLOUT:
                sent += peer.write(memoryview(PAYLOAD)[sent:]) or 0
                if sent == len(PAYLOAD):
                    poller.modify(peer, select.POLLIN)
            if events & select.POLLIN:
                data = peer.recv(5000)
                assert data and data == PAYLOAD[received : received + len(data)]
                received += len(data)
        assert poller.poll(20) == []
    """
    board = interop.start(network, source, 500_000)
    with interop.accept(listener) as peer:
        while data := peer.recv(65536):
            peer.sendall(data)
    board.finish()


@pytest.mark.parametrize("address", ["127.0.0.1", BOARD_ADDRESS])
def test_connection_to_itself(network, address):
    source = f"""
        assert error_of(connect, ("{address}", HOST[1])) == errno.ECONNREFUSED
        listener = listen()
        client = connect(("{address}", HOST[1]))
        server, (name, _) = listener.accept()
        assert name == "{address}"
        for at in range(0, len(PAYLOAD), 5000):
            client.sendall(PAYLOAD[at : at + 5000])
            server.sendall(server.read(5000))
            assert client.read(5000) == PAYLOAD[at : at + 5000]
        client.close()
        assert server.recv(1) == b""
    """
    interop.start(network, source, 100_000).finish()
