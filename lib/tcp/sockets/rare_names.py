"""The names of tcp.socket that stay out of RAM until one is asked for."""

from . import constants

_FUNCTIONS = "socket getaddrinfo inet_pton inet_ntop setdefaulttimeout getdefaulttimeout error"


def find(name: str) -> object:
    if name in ("inet_pton", "inet_ntop"):
        from .conversions import inet_ntop, inet_pton

        return inet_pton if name == "inet_pton" else inet_ntop
    if name in ("setdefaulttimeout", "getdefaulttimeout"):
        from .default_timeout import getdefaulttimeout, setdefaulttimeout

        return setdefaulttimeout if name == "setdefaulttimeout" else getdefaulttimeout
    if name == "__all__":
        return _FUNCTIONS.split() + [each for each in constants.__dict__ if each[0].isupper()]
    return getattr(constants, name)
