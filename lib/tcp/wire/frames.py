"""The two frame buffers, which every layer works on in place.

    byte 3    6          20     40
         SPI  Ethernet   IPv4   ICMP, IGMP, TCP or UDP

The IPv4 header is word-aligned, and options are taken out so that what follows is always at 40.
A link may overwrite `outgoing` as it sends it.
"""

from micropython import const

_SIZE = const(1536)

incoming = bytearray(_SIZE)
outgoing = bytearray(_SIZE)
