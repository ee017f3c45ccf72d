"""The ICMP header (RFC 792)."""

from micropython import const

from ..core.records import header, u8, u16

HEADER_BYTES = const(8)

ECHO_REPLY = const(0)
UNREACHABLE = const(3)
ECHO = const(8)
TIME_EXCEEDED = const(11)
PARAMETER_PROBLEM = const(12)

# The codes of UNREACHABLE, and one of TIME_EXCEEDED
NO_NET = const(0)
NO_PROTOCOL = const(2)
NO_PORT = const(3)
FRAGMENTATION_NEEDED = const(4)
IN_REASSEMBLY = const(1)


@header
class Icmp:
    kind = u8(0)
    code = u8(1)
    checksum = u16(2)
    unused = u16(4)
    next_hop_mtu = u16(6)  # RFC 1191 section 4
