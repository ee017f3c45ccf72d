"""The rows of connections and of IPv6 addresses. They are made first, so that this code and the page's take turns."""

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .server import Server

_MOST_ROWS = const(12)
_HEADINGS = const("<tr><th>local<th>remote<th>state<th>unread<th>unacknowledged")
_ROW = const("<tr><td>%(local)s<td>%(remote)s<td>%(state)s<td>%(unread)d<td>%(unacknowledged)d")
_STATES = const("tentative deprecated tentative preferred duplicate")  # of an IPv6 address, by its high four bits


def _end(address: "Any") -> str:
    """Addresses, numbers and the names of states need no escaping."""
    return ("[{0:s}]:{1:d}" if ":" in address[0] else "{0:s}:{1:d}").format(*address)


def run(server: "Server") -> "tuple[int, list[str], list[str]]":
    """Return how many connections there are, the first rows of their table, and the rows of the IPv6 addresses."""
    count, rows = 0, [_HEADINGS]
    for each in tcp.each_connection():
        count += 1
        if len(rows) <= _MOST_ROWS and each["state"] != "TIME-WAIT":  # each reload of the page leaves one of those
            rows.append(_ROW % dict(each, local=_end(each["local"]), remote=_end(each["remote"])))
    addresses = ["<tr><th>address<th>state<th>seconds left"]
    for address, state, _, valid in server.nic.ipconfig("addr6"):
        addresses.append("<tr><td>%s<td>%s<td>%s" % (address, _STATES.split()[state >> 4], valid or ""))
    return count, rows, addresses if len(addresses) > 1 else []
