"""What a board may be called: its hostname and its MAC address."""

import binascii

from micropython import const

from ..link.ethernet import MAC_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def checked_hostname(value: object) -> str:
    name = value.strip() if isinstance(value, str) else ""
    if name.lower().endswith(".local"):
        name = name[: -len(".local")]
    valid = 0 < len(name) <= 63 and name[0] != "-" != name[-1]
    if not (valid and all(letter.isalpha() or letter.isdigit() or letter in "-_" for letter in name)):
        raise ValueError("hostname must be 1-63 letters, digits, underscores and inner hyphens")
    return name


def _mac_bytes(value: "Any") -> bytes:
    if not isinstance(value, str):
        return b"" if isinstance(value, int) else bytes(value)
    groups = value.strip().replace("-", ":").replace(".", ":").replace(" ", ":").split(":")
    width = 12 // len(groups)
    digits = "".join("0" * (width == 2 and len(group) == 1) + group for group in groups)
    return binascii.unhexlify(digits) if all(len(group) <= width for group in groups) else b""


def checked_mac(value: object) -> bytes:
    try:
        mac = _mac_bytes(value)
    except (ValueError, TypeError):
        mac = b""
    if len(mac) != MAC_BYTES or mac[0] & 1 or not any(mac):
        raise ValueError("mac must be 6 bytes or like '02:00:00:12:34:56', with an even first byte")
    return mac
