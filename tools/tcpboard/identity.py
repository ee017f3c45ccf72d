"""A hostname and a MAC address, as people type them. The rules are those of the library's services/naming.py."""

import re

_LABEL = re.compile(r"(?!-)[A-Za-z0-9_-]{1,63}(?<!-)")
_SEPARATOR = re.compile(r"[-:. ]")
_MAC_BYTES = 6


def hostname(text: str) -> str:
    name = re.sub(r"(?i)\.local$", "", text.strip())
    if not _LABEL.fullmatch(name):
        raise ValueError(f"the hostname {text!r} must be 1-63 letters, digits, underscores and inner hyphens")
    return name


def mac(text: str) -> str:
    """Return it in lower case, with colons."""
    groups = _SEPARATOR.split(text.strip())
    if len(groups) == _MAC_BYTES:
        groups = [group.zfill(2) if group else "" for group in groups]
    digits = "".join(groups)
    if not re.fullmatch(r"[0-9A-Fa-f]{12}", digits) or len(set(map(len, groups))) > 1:
        raise ValueError(f"the MAC {text!r} must be like 02:00:00:12:34:56")
    raw = bytes.fromhex(digits)
    if raw[0] & 1 or not any(raw):
        raise ValueError(f"the MAC {text!r} is no single host's: its first byte must be even, and not all may be 0")
    return raw.hex(":")
