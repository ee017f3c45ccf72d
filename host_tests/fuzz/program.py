"""The user's program in a fuzz input: a listener, a connection and a UDP socket, used in any order."""

import struct

import tcp
from fuzz import oracle
from tcp import socket

PORT, PEER_PORT = 7, 4000
PORTS = struct.pack("!HH", PEER_PORT, PORT)
GROUP = b"\xef\1\2\3"
_ERRORS = {9, 11, 22, 32, 71, 90, 98, 101, 103, 104, 105, 106, 107, 110, 111, 113, 114, 115}
_OPTIONS = (6, 1), (1, 8), (1, 0x1001), (1, 0x1002), (6, 4), (6, 18), (6, 2), (1, 0x80)


def _bound(kind, local):
    sock = socket.socket(socket.AF_INET, kind)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.setblocking(False)
    sock.bind((local, PORT))
    return sock


class Program:
    cable = True
    local, peer = "0.0.0.0", "192.0.2.1"

    def __init__(self, nic):
        self.nic = nic
        self.sockets = [_bound(socket.SOCK_DGRAM, self.local), _bound(socket.SOCK_STREAM, self.local)]
        self.udp, self.listener = self.sockets
        self.udp.setsockopt(0, socket.IP_ADD_MEMBERSHIP, GROUP + bytes(4))
        self.listener.listen(1)
        self.sock = self.listener

    def end(self):
        for sock in self.sockets:
            sock.close()

    def state(self):
        for row in tcp.connections():
            if row["remote"][1] == PEER_PORT:
                return row["state"]
        return "CLOSED" if self.listener._sk_connection.tcb.closed else "LISTEN"

    def call(self, name, number):
        try:
            getattr(self, "_" + name)(number)
        except OSError as error:
            assert error.errno in _ERRORS, error

    def _use(self, sock):
        self.sockets.append(sock)
        sock.setblocking(False)
        self.sock = sock

    def _accept(self, _):
        self._use(self.listener.accept()[0])

    def _connect(self, _):
        self.listener.close()
        self._use(_bound(socket.SOCK_STREAM, self.local))
        self.sock.connect((self.peer, PEER_PORT))

    def _write(self, size, flags=0):
        connection = self.sock._sk_connection
        position = struct.unpack_from("!I", connection.words, 72)[0] + connection.tcb.snd_queued
        if connection.tcb.state >= 5 or not flags:
            self.sock.send(oracle.stream(position, size % 30000), flags)

    def _urgent(self, size):
        self._write(size, socket.MSG_OOB)

    def _read(self, size, method="read"):
        connection = self.sock._sk_connection
        tcb = connection.tcb
        position = struct.unpack_from("!I", connection.words, 76)[0] - tcb.fin_received - tcb.rcv_queued
        data = getattr(self.sock, method)(size) or b""
        assert data == oracle.stream(position, len(data)), "read data that was not sent"

    def _readline(self, size):
        self._read(size, "readline")

    def _shutdown(self, how):
        self.sock.shutdown(how % 3)

    def _close(self, _):
        self.sock.close()

    def _abort(self, _):
        self.sock.abort()

    def _option(self, number):
        self.sock.setsockopt(*_OPTIONS[number & 7], number >> 3)

    def _datagrams(self, size):
        """Echo one, as a server would."""
        data, sender = self.udp.recvfrom(size)
        self.udp.sendto(data, sender)

    def _dhcp(self, _):
        self.nic.ipconfig(dhcp4=True)

    def _routing(self, hops):
        self.sock.setsockopt(0, socket.IP_OPTIONS, bytes((131, 3 + hops % 10 * 4, 4)) + b"\xc0\0\2\1" * (hops % 10))

    def _cable(self, up):
        self.cable = bool(up & 1)
