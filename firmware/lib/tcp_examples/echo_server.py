"""Send back whatever a client sends. Try it with: nc ADDRESS 7"""

import tcp
from tcp import socket

nic = tcp.start()
listener = socket.socket()
listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
listener.bind(("0.0.0.0", 7))
listener.listen(2)
print("Echoing on %s port 7" % nic.ifconfig()[0])

try:
    while True:
        peer, address = listener.accept()
        try:
            while data := peer.recv(2920):
                peer.sendall(data)
        except OSError as error:
            print(address[0], error)
        finally:
            peer.close()
finally:
    listener.close()
