"""Fetch a web page and print it: the router's, unless you call get() with another host."""

import sys

import tcp
from tcp import socket


def get(host: str, path: str = "/", port: int = 80) -> None:
    connection = socket.socket()
    try:
        connection.settimeout(10)
        connection.connect(socket.getaddrinfo(host, port)[0][-1])
        connection.sendall(("GET %s HTTP/1.0\r\nHost: %s\r\n\r\n" % (path, host)).encode())
        while data := connection.recv(1024):
            sys.stdout.write(data)
    finally:
        connection.close()


get(tcp.start().ifconfig()[2])
