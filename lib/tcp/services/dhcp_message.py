"""DHCP messages (RFC 2131 section 2, RFC 2132)."""

from micropython import const

from ..ip import host
from ..link import ethernet

FOR_EVER = const(0x1FFFFFFF)  # seconds: 17 years, and a small int when added to the clock
_COOKIE = b"\x63\x82\x53\x63"
_SHORTEST = const(300)  # older relays drop less (RFC 1542 section 2.1)


def option(code: int, value: bytes) -> bytes:
    return bytes((code, len(value))) + value


def build(kind: int, xid: bytes, seconds: int, client: bytes, broadcast: bool, options: bytes) -> bytearray:
    options = option(53, bytes((kind,))) + option(61, b"\1" + ethernet.mac) + options + b"\xff"
    message = bytearray(max(240 + len(options), _SHORTEST))
    message[:16] = b"\1\1\6\0" + xid + min(seconds, 0xFFFF).to_bytes(2, "big") + bytes((broadcast << 7, 0)) + client
    message[28:34] = ethernet.mac
    message[236 : 240 + len(options)] = _COOKIE + options
    return message


def _collect(options: "dict[int, bytes]", field: bytes) -> None:
    at = 0
    while at < len(field) and (code := field[at]) != 255:
        at += 1
        if code:
            if at == len(field) or at + 1 + field[at] > len(field):
                raise ValueError
            if code in (1, 3, 6, 51, 52, 53, 54, 58, 59):
                options[code] = options.get(code, b"") + field[at + 1 : at + 1 + field[at]]  # RFC 3396
            at += 1 + field[at]


def _seconds(value: "bytes | None") -> int:
    return min(int.from_bytes(value, "big"), FOR_EVER) if value and len(value) == 4 else 0


def _usable(address: bytes) -> bool:
    return len(address) == 4 and 0 < address[0] < 224 and address[0] != 127


def _addresses(value: bytes, most: int) -> "tuple[bytes, ...]":
    return tuple(filter(_usable, (value[at : at + 4] for at in range(0, min(len(value), 4 * most), 4))))


class Reply:
    """What a server says. The constructor raises ValueError for a message that is malformed."""

    def __init__(self, message: bytes) -> None:
        if message[:3] != b"\2\1\6" or message[236:240] != _COOKIE:
            raise ValueError
        options: "dict[int, bytes]" = {}
        _collect(options, message[240:])
        overload = (options.get(52) or b"\0")[0]
        if overload & 1:
            _collect(options, message[108:236])
        if overload & 2:
            _collect(options, message[44:108])
        self.kind = (options.get(53) or b"\0")[0]
        self.server = options.get(54, b"")[:4]
        self.address = message[16:20]
        first = self.address[0]
        self.mask = options.get(1, b"")[:4] or b"\xff" + bytes((255 * (first >= 128), 255 * (first >= 192), 0))
        self.gateway = (_addresses(options.get(3, b""), 1) or (host.ANY,))[0]
        self.dns = _addresses(options.get(6, b""), 3)
        self.lease = lease = _seconds(options.get(51))
        rebind, renew = _seconds(options.get(59)), _seconds(options.get(58))
        self.rebind = rebind if 0 < rebind < lease else lease - lease // 8  # RFC 2131 section 4.4.5
        self.renew = renew if 0 < renew <= self.rebind else min((lease + 1) // 2, self.rebind)

    def offers_address(self) -> bool:
        """Say whether it names its server, and an address that a host can have under a real mask."""
        host_bits = int.from_bytes(self.mask, "big") ^ 0xFFFFFFFF
        own_bits = int.from_bytes(self.address, "big") & host_bits
        if len(self.mask) != 4 or not self.mask[0] or host_bits & (host_bits + 1):
            return False
        return _usable(self.server) and _usable(self.address) and (host_bits < 2 or 0 < own_bits < host_bits)
