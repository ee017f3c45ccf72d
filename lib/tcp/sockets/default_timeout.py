"""The timeout with which new sockets begin, as in CPython. Accepted ones are new too."""

from . import stream


def setdefaulttimeout(seconds: "float | None") -> None:
    if seconds is not None and seconds < 0:
        raise ValueError("the timeout must be None, or 0 or more")
    stream.default_timeout_ms = stream.milliseconds(seconds)


def getdefaulttimeout() -> "float | None":
    return None if stream.default_timeout_ms < 0 else stream.default_timeout_ms / 1000
