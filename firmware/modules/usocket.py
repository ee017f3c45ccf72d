# Part of the tcp library, and replaced with it: `import usocket` on firmware that has no sockets.


def __getattr__(name: str) -> object:
    from tcp import socket

    return getattr(socket, name)
