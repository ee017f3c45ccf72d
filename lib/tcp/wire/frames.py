"""The two frame buffers, which every layer works on in place.

    SPI | Ethernet | IPv4 | ICMP, IGMP, TCP or UDP

The IPv4 header is word-aligned, and its options are taken out, so that each header is always in
the same place. A link may use the bytes before the frame, and overwrite `outgoing` as it sends it.
"""

from micropython import const

from ..core.records import fixed, part

FRAME_AT = const(6)
IP_AT = const(20)
TRANSPORT_AT = const(40)
BUFFER_BYTES = const(1536)
SHORTEST_FRAME = const(60)
LONGEST_FRAME = const(1514)  # that a W5500 sends, and that a layer above Ethernet sees
LONGEST_TAGGED = const(1522)  # that a link passes on, with two VLAN tags
SCRATCH_BYTES = const(2 * BUFFER_BYTES)

scratch = fixed(SCRATCH_BYTES)  # both at once, for whoever holds the lock between frames
incoming = part(scratch, 0, BUFFER_BYTES)
outgoing = part(scratch, BUFFER_BYTES, BUFFER_BYTES)
