"""DNS messages (RFC 1035 section 4). A name is its uncompressed wire form; one that was read is in lower case.

Only that in a PTR record keeps its case, since people see it.
"""

import struct

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    Question = tuple[bytes, int, int]  # name, type, class
    Record = tuple[bytes, int, int, bytes]  # name, type, TTL, data; of class IN

A = const(1)
CNAME = const(5)
PTR = const(12)
TXT = const(16)
AAAA = const(28)
SRV = const(33)
NSEC = const(47)
ANY = const(255)  # as a type, and as a class
IN = const(1)
CLASS_BITS = const(0x7FFF)  # mDNS has a use for the top one

# Flags
RESPONSE = const(0x8000)
OPCODE = const(0x7800)
AUTHORITATIVE = const(0x400)
TRUNCATED = const(0x200)
RECURSION_DESIRED = const(0x100)
RCODE = const(0xF)

LOCAL = b"\5local\0"

_HEADER = "!6H"  # id, flags, and the sizes of the four sections
_QUESTION = "!HH"  # after the name: type and class
_RECORD = "!HHiH"  # after the name: type, class, TTL and the data's length
SRV_TARGET_AT = const(6)
_POINTER = const(0xC0)
_LONGEST_LABEL = const(63)
LONGEST_NAME = const(255)
_ENTRIES = const(48)  # the rest of a longer message is ignored, which bounds the work
MOST_STEPS = const(64)  # labels and pointers in one name


def label(text: bytes) -> bytes:
    if not 0 < len(text) <= _LONGEST_LABEL:
        raise ValueError
    return bytes((len(text),)) + text


def header(identifier: int, flags: int, *counts: int) -> bytes:
    return struct.pack(_HEADER, identifier, flags, *counts)


def question(name: bytes, kind: int, group: int = IN) -> bytes:
    return name + struct.pack(_QUESTION, kind, group)


def record(name: bytes, kind: int, group: int, ttl: int, data: bytes) -> bytes:
    return name + struct.pack(_RECORD, kind, group, ttl, len(data)) + data


def read_name(data: bytes, at: int) -> "tuple[bytes, int]":
    """Return the name at `at` as it is spelt, and where the next field starts."""
    name, end = b"", 0
    for _ in range(MOST_STEPS):
        if at >= len(data) or _LONGEST_LABEL < data[at] < _POINTER or len(name) >= LONGEST_NAME:
            break
        size = data[at]
        if not size:
            return name + b"\0", end or at + 1
        if size < _POINTER:
            name += data[at : at + 1 + size]
            at += 1 + size
        elif at + 2 <= len(data):
            end = end or at + 2
            at = (size - _POINTER) << 8 | data[at + 1]
    raise ValueError


def _fields(layout: str, data: bytes, at: int) -> "tuple[tuple[int, ...], int]":
    end = at + struct.calcsize(layout)
    if end > len(data):
        raise ValueError
    return struct.unpack_from(layout, data, at), end


class Message:
    """The constructor raises ValueError for a malformed message. A truncated one keeps its whole entries."""

    def __init__(self, data: bytes) -> None:
        (self.identifier, self.flags, questions, answers, authorities, additions), at = _fields(_HEADER, data, 0)
        self.questions: "list[Question]" = []
        self.answers: "list[Record]" = []
        self.others: "list[Record]" = []  # of the last two sections
        try:
            for index in range(min(questions + answers + authorities + additions, _ENTRIES)):
                name, at = read_name(data, at)
                if index < questions:
                    (kind, group), at = _fields(_QUESTION, data, at)
                    self.questions.append((name.lower(), kind, group))
                else:
                    at = _read_record(self.answers if index < questions + answers else self.others, name, data, at)
        except ValueError:
            if not self.flags & TRUNCATED:
                raise


def _read_record(section: "list[Record]", name: bytes, data: bytes, at: int) -> int:
    (kind, group, ttl, size), at = _fields(_RECORD, data, at)
    if at + size > len(data):
        raise ValueError
    if group & CLASS_BITS == IN and size == {A: 4, AAAA: 16}.get(kind, size):
        if kind in (CNAME, PTR, SRV):  # these end in a name, which may be compressed
            name_at = at + SRV_TARGET_AT if kind == SRV else at
            target = read_name(data, name_at)[0]
            value = data[at:name_at] + (target if kind == PTR else target.lower())
        else:
            value = data[at : at + size]
        section.append((name.lower(), kind, max(ttl, 0), value))  # a negative TTL is 0 (RFC 2181 section 8)
    return at + size
