"""A service that the board advertises (RFC 6763), as one of mDNS's claims."""

import struct

from micropython import const

from .dns_message import NSEC, PTR, SRV, TXT
from .state import FIRST_PHASE, HOST_TTL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dns_message import Record

_OTHER_TTL = const(4500)  # RFC 6762 section 10
_ALL_TYPES = b"\x09_services\7_dns-sd\4_udp\5local\0"
_ONLY_TXT_AND_SRV = b"\0\5\0\0\x80\0\x40"  # NSEC's bitmap


class Listing:
    """state.py says what the attributes of a claim mean."""

    def __init__(self, instance: bytes, service: bytes, port: int, text: bytes) -> None:
        self.instance, self.service, self.port, self.text = instance, service, port, text
        self.held = b""
        self.phase = FIRST_PHASE
        self.step_at = self.conflicts = 0

    def published(self, label: bytes, target: bytes) -> "tuple[bytes, list[Record]]":
        """Return its name and its records, given the first label of that name, and the host's name."""
        name = label + self.service
        return name, [
            (self.service, PTR, _OTHER_TTL, name),
            (name, SRV, HOST_TTL, struct.pack("!3H", 0, 0, self.port) + target),
            (name, TXT, _OTHER_TTL, self.text),
            (name, NSEC, HOST_TTL, name + _ONLY_TXT_AND_SRV),
            (_ALL_TYPES, PTR, _OTHER_TTL, self.service),
        ]
