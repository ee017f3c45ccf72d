"""nic.advertise(): checking what a program says of a service, and putting it in the form of RFC 6763."""

from micropython import const

from .dns_message import LOCAL
from .dns_names import first_label, service_type, show
from .state import responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Advert

_MOST = const(8)
_LONGEST_NAME = const(63)
_LONGEST_PAIR = const(255)
_LONGEST_TXT = const(900)  # with the longest names, a probe then still fits a frame


def _txt(pairs: "dict[str, object]") -> bytes:
    """Section 6. A value of None gives the key alone."""
    data = b""
    for key, value in pairs.items():
        if not (isinstance(key, str) and key and all(" " <= letter <= "~" and letter != "=" for letter in key)):
            raise ValueError(f"a txt key is printable ASCII without '=': {key!r}")
        pair = key.encode()
        if value is not None:
            pair += b"=" + (value if isinstance(value, (bytes, bytearray)) else str(value).encode())
        if len(pair) > _LONGEST_PAIR or len(data) + 1 + len(pair) > _LONGEST_TXT:
            raise ValueError(f"txt holds {_LONGEST_TXT} bytes, and {_LONGEST_PAIR} for each key with its value")
        data += bytes((len(pair),)) + pair
    return data or b"\0"


def changed(
    adverts: "tuple[Advert, ...]", service: str, port: "int | None", name: "str | None", txt: "dict[str, object] | None"
) -> "tuple[Advert, ...]":
    """Return the adverts with this one added or replaced, or with no port, removed."""
    if name is not None and not (isinstance(name, str) and 0 < len(name.encode()) <= _LONGEST_NAME):
        raise ValueError(f"name must be text of 1-{_LONGEST_NAME} bytes")
    instance, kind = (name or "").encode(), service_type(service)
    others = tuple(each for each in adverts if (each[0].lower(), each[1]) != (instance.lower(), kind))
    if port is None:
        return others
    if not (isinstance(port, int) and 0 < port <= 0xFFFF):
        raise ValueError(f"the port must be 1-65535, or None to withdraw: {port!r}")
    if not isinstance(txt or {}, dict):
        raise ValueError("txt must be a dict")
    if len(others) >= _MOST:
        raise ValueError(f"at most {_MOST} services can be advertised")
    advert = instance, kind, port, _txt(txt or {})
    if others == adverts:
        return adverts + (advert,)
    return tuple(each if each in others else advert for each in adverts)  # it keeps its place


def names_held() -> "dict[str, object]":
    """Return the names that the board has ended up with, for nic.status()."""
    services = [
        (show(each.service[: -len(LOCAL)] + b"\0"), each.port, first_label(each.held) if each.held else None)
        for each in responder.adverts
    ]
    return {"hostname": show(responder.held) if responder.held else None, "services": services}
