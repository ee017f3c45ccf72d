"""The board's half of bench/datagrams.py: plain socket code, so that any stack can run it."""

import gc
import socket
import time

END_BYTES = 1  # a datagram of this size ends a run

datagram = bytearray(1472)


def count_datagrams(port: int, into: bool, queue_bytes: int) -> None:
    """Print how many came, and the microseconds from the first to the last."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    if queue_bytes:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, queue_bytes)  # type: ignore[attr-defined, unused-ignore]
    sock.bind(socket.getaddrinfo("0.0.0.0", port)[0][-1])
    into = into and hasattr(sock, "recv_into")  # or readinto() would join datagrams
    gc.collect()
    print("listening")
    sock.recv(1)
    count, first = 1, time.ticks_us()
    last = first
    while (sock.readinto(datagram) if into else len(sock.recvfrom(len(datagram))[0])) != END_BYTES:
        count, last = count + 1, time.ticks_us()
    sock.close()
    print(count, time.ticks_diff(last, first))


def send_datagrams(peer: str, port: int, size: int, count: int) -> None:
    """Print the microseconds that it took."""
    sock, data = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), bytes(size)
    sock.connect(socket.getaddrinfo(peer, port)[0][-1])
    sock.send(bytes(END_BYTES))
    time.sleep_ms(200)  # for ARP
    began = time.ticks_us()
    for _ in range(count):
        sock.send(data)
    print(time.ticks_diff(time.ticks_us(), began))
    time.sleep_ms(200)
    sock.close()
