"""The W5500's registers, as socket 0 in MACRAW mode uses them (datasheet 1.1, sections 2.2 and 4).

Each transfer begins with a *header* of three bytes: a 16-bit offset, and a control byte that names a block.
A register is given here as the header that reads it. Add WRITE for the one that writes it.
"""

from micropython import const

from ..wire.frames import FRAME_AT

HEADER_BYTES = const(3)
WRITE = const(4)
NEXT_BYTE = const(1 << 8)
NEXT_SOCKET = const(4 << 3)
_SOCKET = const(1 << 3)
TX_BUFFER = const(2 << 3)
RX_BUFFER = const(3 << 3)

MR = const(0x00 << 8)
MR_RESET = const(0x80)
MR_PING_BLOCK = const(0x10)
MR_DEFINED = const(0xBA)
SHAR = const(0x09 << 8)
SIMR = const(0x18 << 8)
PHYCFGR = const(0x2E << 8)
PHYCFGR_LINK = const(0x01)
PHYCFGR_100 = const(0x02)
PHYCFGR_FULL_DUPLEX = const(0x04)
VERSIONR = const(0x39 << 8)
VERSION = const(4)

SN_MR = const(0x00 << 8 | _SOCKET)
SN_MR_MACRAW = const(0x04)
SN_MR_BLOCK_IPV6 = const(0x10)
SN_MR_BLOCK_MULTICAST = const(0x20)
SN_MR_MAC_FILTER = const(0x80)
SN_CR = const(0x01 << 8 | _SOCKET)  # Sn_IR and Sn_SR follow, so one read gives all three
OPEN = const(0x01)
CLOSE = const(0x10)
SEND = const(0x20)
RECV = const(0x40)
SN_IR = const(0x02 << 8 | _SOCKET)
SN_IR_RECV = const(0x04)
SN_IR_SEND_OK = const(0x10)
SN_IR_DEFINED = const(0x1F)  # in Sn_IMR too
SOCK_CLOSED = const(0x00)
SOCK_MACRAW = const(0x42)
SN_RXBUF_SIZE = const(0x1E << 8 | _SOCKET)  # in KiB; Sn_TXBUF_SIZE follows
SN_TX_WR = const(0x24 << 8 | _SOCKET)
SN_RX_RSR = const(0x26 << 8 | _SOCKET)
SN_RX_RD = const(0x28 << 8 | _SOCKET)
SN_IMR = const(0x2C << 8 | _SOCKET)

WAKING_MS = const(250)  # from a reset: the datasheet says 1, WIZnet's WIZ850io page 50, MicroPython's driver 160
MEMORY_KIB = const(16)  # each way
LENGTH_BYTES = const(2)  # before each received frame stands a length that counts itself
LENGTH_AT = FRAME_AT - LENGTH_BYTES  # in `incoming`
