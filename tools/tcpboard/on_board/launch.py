"""Runs on the Unix port for `tcpboard run`: bring up the network, then run the user's program as __main__."""

import sys
import time

import tcp
from tcp import socket

address, gateway, ready_fd, stay = sys.argv[1:5]
del sys.argv[:5]


def announce_first_listen() -> None:
    """Tell the host when a client has something to connect to."""
    listen = socket.socket.listen
    ready = open(int(ready_fd), "wb")

    def listen_and_announce(self: socket.socket, backlog: int = 2) -> None:
        listen(self, backlog)
        ready.close()

    socket.socket.listen = listen_and_announce  # type: ignore[method-assign]


announce_first_listen()
tcp.start((address, "255.255.255.0", gateway, gateway))
sys.path[0] = sys.argv[0].rpartition("/")[0]
program = {"__name__": "__main__", "__file__": sys.argv[0]}  # kept, so that its background servers are too
with open(sys.argv[0]) as file:
    exec(compile(file.read().lstrip("\ufeff"), sys.argv[0], "exec"), program)
while stay:
    time.sleep(1)
