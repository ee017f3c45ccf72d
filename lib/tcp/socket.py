"""What `import socket` gives after tcp.install(). The numbers are those of MicroPython's lwIP sockets."""

from micropython import const

from .core import engine
from .core.counters import counts
from .ip import host
from .sockets import addresses
from .sockets.stream import socket as socket
from .transport import table

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

AF_INET = const(2)
SOCK_STREAM = const(1)
SOCK_DGRAM = const(2)
SOL_SOCKET = const(1)
SO_REUSEADDR = const(4)


def getaddrinfo(
    name: "str | None", port: "int | str | None", af: int = 0, type: int = 0, proto: int = 0, flags: int = 0
) -> "list[tuple[int, int, int, str, tuple[str, int]]]":
    if af not in (0, AF_INET):
        raise OSError(-2, "only AF_INET")
    number = addresses.port_number(port or 0)
    return [(AF_INET, type or SOCK_STREAM, proto, "", (host.show(addresses.resolve(name or "")), number))]


def _await_shortage() -> None:
    """A task that keeps the search for dropped sockets out of RAM until there is a reason for one."""
    if table.size >= 32 or "tcp_no_buffer" in counts or "tcp_table_full" in counts:
        from .transport import capacity

        engine.tasks[engine.tasks.index(_await_shortage)] = capacity.watch


engine.tasks.append(_await_shortage)


def __getattr__(name: str) -> "Any":
    if name[0] == "_" and name != "__all__":
        raise AttributeError(name)
    from .sockets import rare_names

    if name == "__all__":
        known = list(globals()) + list(rare_names.__dict__)
        prefixes = "AF_", "SO", "IP", "MSG_", "SHUT_", "TCP_", "inet_"
        return ["socket", "getaddrinfo", "error"] + [each for each in known if each.startswith(prefixes)]
    return getattr(rare_names, name)
