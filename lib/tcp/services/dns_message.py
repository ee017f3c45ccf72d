"""DNS messages (RFC 1035 section 4). A name is its uncompressed wire form, in lower case."""

import struct

from micropython import const

A = const(1)
CNAME = const(5)
_ENTRIES = const(48)  # the rest of a longer message is ignored, which bounds the work
_STEPS = const(64)  # labels and pointers in one name


def encode(name: str) -> bytes:
    """Raise ValueError for what is not a host name."""
    labels = (name[:-1] if name.endswith(".") else name).encode().lower().split(b".")
    wire = b"".join(bytes((len(label) & 255,)) + label for label in labels) + b"\0"
    if len(wire) > 255 or len(labels) >= _STEPS - 8:
        raise ValueError
    for label in labels:
        if not 0 < len(label) < 64 or label.strip(b"abcdefghijklmnopqrstuvwxyz0123456789-_"):
            raise ValueError
    return wire


def header(identifier: bytes, flags: int, *counts: int) -> bytes:
    return identifier + struct.pack("!5H", flags, *counts)


def question(name: bytes, kind: int, group: int = 1) -> bytes:
    return name + struct.pack("!HH", kind, group)


def record(name: bytes, kind: int, group: int, ttl: int, data: bytes) -> bytes:
    return name + struct.pack("!HHIH", kind, group, ttl, len(data)) + data


def _name(data: bytes, at: int) -> "tuple[bytes, int]":
    """Return the name at `at`, and where the next field starts."""
    name, end = b"", 0
    for _ in range(_STEPS):
        if at + 1 > len(data) or 64 <= data[at] < 0xC0 or len(name) > 254:
            break
        size = data[at]
        if not size:
            return name.lower() + b"\0", end or at + 1
        if size < 64:
            name += data[at : at + 1 + size]
            at += 1 + size
        elif at + 2 <= len(data):
            end = end or at + 2
            at = (size & 0x3F) << 8 | data[at + 1]
    raise ValueError


class Message:
    """The constructor raises ValueError for a malformed message. A truncated one keeps its whole entries."""

    def __init__(self, data: bytes) -> None:
        if len(data) < 12:
            raise ValueError
        self.flags, questions, answers, authorities, others = struct.unpack_from("!5H", data, 2)
        self.questions: "list[tuple[bytes, int, int]]" = []  # name, type, class
        self.records: "list[tuple[bytes, int, int, bytes]]" = []  # name, type, TTL, data; of class IN
        self.answers = 0  # how many of the records are in the first section
        at = 12
        try:
            for index in range(min(questions + answers + authorities + others, _ENTRIES)):
                at = self._read(data, at, index < questions)
                if index < questions + answers:
                    self.answers = len(self.records)
        except ValueError:
            if not self.flags & 0x200:
                raise

    def _read(self, data: bytes, at: int, is_question: bool) -> int:
        name, at = _name(data, at)
        if at + (4 if is_question else 10) > len(data):
            raise ValueError
        kind, group = struct.unpack_from("!HH", data, at)
        if is_question:
            self.questions.append((name, kind, group))
            return at + 4
        ttl, size = struct.unpack_from("!iH", data, at + 4)  # a negative TTL counts as 0 (RFC 2181 section 8)
        at += 10
        if at + size > len(data):
            raise ValueError
        if group & 0x7FFF == 1 and (kind != A or size == 4):
            value = _name(data, at)[0] if kind == CNAME else data[at : at + size]
            self.records.append((name, kind, max(ttl, 0), value))
        return int(at + size)
