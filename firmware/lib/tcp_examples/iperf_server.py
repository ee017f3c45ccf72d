"""Measure how fast the board receives. Try it with iperf 2 (not iperf3): iperf -c ADDRESS"""

import time

import tcp
from tcp import socket

nic = tcp.start()
listener = socket.socket()
listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
listener.bind(("0.0.0.0", 5001))
listener.listen(1)
buffer = bytearray(4 * 1460)
print("iperf server on %s port 5001" % nic.ifconfig()[0])

try:
    while True:
        peer, address = listener.accept()
        received, began = 0, time.ticks_ms()
        try:
            peer.settimeout(10)
            while size := peer.readinto(buffer):
                received += size
        except OSError as error:
            print(address[0], error)
        finally:
            peer.close()
        elapsed = max(1, time.ticks_diff(time.ticks_ms(), began))
        print("%s: %d bytes in %d ms, %.2f Mbit/s" % (address[0], received, elapsed, received / 125 / elapsed))
finally:
    listener.close()
