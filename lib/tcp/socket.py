"""What `import socket` gives after tcp.install()."""

from micropython import const

from .core import features
from .ip import host
from .sockets.constants import AF_INET as AF_INET
from .sockets.constants import AF_INET6
from .sockets.constants import SO_REUSEADDR as SO_REUSEADDR
from .sockets.constants import SO_YIELD as SO_YIELD
from .sockets.constants import SOCK_DGRAM as SOCK_DGRAM
from .sockets.constants import SOCK_STREAM as SOCK_STREAM
from .sockets.constants import SOL_SOCKET as SOL_SOCKET
from .sockets.stream import socket as socket
from .wiring import wire

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

error = OSError


def getaddrinfo(
    name: "str | None", port: "int | str | None", af: int = 0, type: int = 0, proto: int = 0, flags: int = 0
) -> "list[tuple[int, int, int, str, tuple[str, int]]]":
    with features.importing():
        from .sockets import addresses

    number = addresses.port_number(port or 0)
    text = host.show(addresses.resolve(name or "", af, False))
    return [(AF_INET6 if ":" in text else AF_INET, type or SOCK_STREAM, proto, "", (text, number))]


def __getattr__(name: str) -> "Any":
    """The rarer names stay out of RAM until one is asked for."""
    if name[0] == "_" and name != "__all__":
        raise AttributeError(name)
    with features.importing():
        from .sockets import rare_names

        return rare_names.find(name)


wire("stack")  # sockets work with no interface too, between each other
