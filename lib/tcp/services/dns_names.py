"""Checking a name that a program gives, and putting it in DNS's form."""

from micropython import const

from .dns_message import LONGEST_NAME, MOST_STEPS, label

_SPARE_STEPS = const(8)  # for the pointers in an answer


def encode(name: str) -> bytes:
    """Raise ValueError for what is not a host name."""
    labels = (name[:-1] if name.endswith(".") else name).encode().lower().split(b".")
    wire = b"".join(map(label, labels)) + b"\0"
    if len(wire) > LONGEST_NAME or len(labels) >= MOST_STEPS - _SPARE_STEPS:
        raise ValueError
    if b"".join(labels).strip(b"abcdefghijklmnopqrstuvwxyz0123456789-_"):
        raise ValueError
    return wire
