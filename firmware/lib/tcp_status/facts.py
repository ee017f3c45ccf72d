"""The rows of connections and of IPv6 addresses. They are made first, so that this code and the page's take turns."""

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .server import Server

_MOST_ROWS = const(12)
_COLUMNS = "local remote state unread unacknowledged".split()
_STATES = {0x10: "deprecated", 0x30: "preferred", 0x40: "duplicate"}


def _cell(value: object) -> object:
    """Addresses, numbers and the names of states need no escaping."""
    return ("[%s]:%s" if ":" in value[0] else "%s:%s") % value if isinstance(value, tuple) else value


def run(server: "Server") -> "tuple[int, list[str], list[str]]":
    """Return how many connections there are, the first rows of their table, and the rows of the IPv6 addresses."""
    count, rows = 0, ["<tr><th>" + "<th>".join(_COLUMNS)]
    for each in tcp.each_connection():
        count += 1
        if len(rows) <= _MOST_ROWS and each["state"] != "TIME-WAIT":  # each reload of the page leaves one of those
            rows.append("<tr>" + "".join("<td>%s" % _cell(each[key]) for key in _COLUMNS))
    addresses = ["<tr><th>address<th>state<th>seconds left"]
    for address, state, _, valid in server.nic.ipconfig("addr6"):
        addresses.append("<tr><td>%s<td>%s<td>%s" % (address, _STATES.get(state, "tentative"), valid or ""))
    return count, rows, addresses if len(addresses) > 1 else []
