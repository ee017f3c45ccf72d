"""Ending every connection, when the interface goes down."""

import errno

from . import closing, table, time_wait


def abort_all() -> None:
    for connection in table.bound + table.connections():
        closing.abort(connection, errno.ECONNABORTED)
    time_wait.records[:] = bytes(len(time_wait.records))
