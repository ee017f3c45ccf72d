"""What the page shows of the connections. It is gathered first, since its code and the page's need not fit together."""

from micropython import const

import tcp

_MOST_ROWS = const(12)
_COLUMNS = "local remote state unread unacknowledged".split()


def run() -> "tuple[int, list[str], list[list[object]]]":
    """Return how many connections there are, the headings of their table, and its first rows."""
    count, rows = 0, []
    for each in tcp.each_connection():
        count += 1
        if count <= _MOST_ROWS:
            rows.append([each[key] for key in _COLUMNS])
    return count, _COLUMNS, rows
