"""An echo server in a heap that was filled beforehand, for `tcpboard bench`."""

import gc

ballast: "list[bytearray]" = []


def leave_free(size: int) -> None:
    gc.collect()
    piece = gc.mem_free() - size
    while piece >= 64:
        try:
            ballast.append(bytearray(piece))
            piece = gc.mem_free() - size
        except MemoryError:  # the free space is not all in one place
            piece = piece * 7 // 8


def serve_one_client() -> None:
    import socket

    listener = socket.socket()
    listener.bind(("0.0.0.0", 5001))
    listener.listen(1)
    print("listening")
    peer = listener.accept()[0]
    while data := peer.recv(512):
        peer.sendall(data)
    peer.close()
