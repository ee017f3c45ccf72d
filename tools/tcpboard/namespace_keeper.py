"""Runs inside a private network namespace: keeps it alive, and opens its TAP and its sockets for the parent.

A descriptor belongs to the namespace in which it was made, so the parent can use these from outside without
privileges. The keeper ends when the parent closes the channel, or dies.
"""

import fcntl
import os
import socket
import struct
import sys

TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


def open_descriptor(kind: str, *details: str) -> int:
    if kind == "socket":
        return socket.socket(*map(int, details)).detach()
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH", details[0].encode(), IFF_TAP | IFF_NO_PI))
    return tap


def serve(channel: socket.socket) -> None:
    while request := channel.recv(256):
        try:
            descriptor = open_descriptor(*request.decode().split())
        except OSError as error:
            channel.send(str(error.errno).encode())
        else:
            socket.send_fds(channel, [b"0"], [descriptor])
            os.close(descriptor)


if __name__ == "__main__":
    serve(socket.socket(fileno=sys.stdin.fileno()))
