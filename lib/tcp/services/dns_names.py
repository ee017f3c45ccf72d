"""Names between a program's text and DNS's form."""

from micropython import const

from .dns_message import LOCAL, LONGEST_NAME, MOST_STEPS, label

LAST_ASCII = const(127)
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


def service_type(text: str) -> bytes:
    labels = text.lower().rstrip(".").split(".") if isinstance(text, str) else []
    if labels[2:] in ([], ["local"]) and labels[1:2] in (["_tcp"], ["_udp"]) and labels[0].startswith("_"):
        try:
            return encode(".".join(labels[:2])).rstrip(b"\0") + LOCAL
        except ValueError:
            pass
    raise ValueError(f"a service is like '_http._tcp' or '_osc._udp': {text!r}")


def decode(data: bytes) -> str:
    """Return a label as text. If it is no UTF-8, each byte past ASCII becomes a question mark."""
    try:
        return data.decode()
    except UnicodeError:
        return "".join(chr(byte) if byte <= LAST_ASCII else "?" for byte in data)


def show(name: bytes) -> str:
    labels, at = [], 0
    while name[at]:
        start, at = at + 1, at + 1 + name[at]
        labels.append(decode(name[start:at]))
    return ".".join(labels)


def first_label(name: bytes) -> str:
    return decode(name[1 : 1 + name[0]])
