"""Starting the server."""

from micropython import const

from tcp import socket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from tcp.interface import Interface

    from .server import Server


def run(server: "Server", nic: "Interface", port: int) -> None:
    server.nic, server.clients = nic, []
    server.listener = listener = socket.socket()
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind(("", port))
    listener.listen(0)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_YIELD, server.close)
    if nic.config("resident"):
        from . import resident

        resident.prepare(server)
    server.watch(listener)
