"""The codes of DHCP's options (RFC 2132)."""

from micropython import const

PAD = const(0)
MASK = const(1)
ROUTER = const(3)
DNS = const(6)
HOSTNAME = const(12)
DOMAIN = const(15)
NTP = const(42)
ADDRESS = const(50)  # in a request, the one that is wanted; in terms, the one that is offered
LEASE_TIME = const(51)
OVERLOAD = const(52)
KIND = const(53)
SERVER = const(54)
WISHES = const(55)
LONGEST_REPLY = const(57)
RENEWAL_TIME = const(58)
REBINDING_TIME = const(59)
VENDOR_CLASS = const(60)
CLIENT_ID = const(61)
SEARCH_LIST = const(119)
ROUTES = const(121)
MICROSOFT_ROUTES = const(249)
END = const(255)
AS_SENT = const(256)  # in terms, this plus a code leads to an option that the program has asked for, unchecked

# The values of KIND
DISCOVER = const(1)
OFFER = const(2)
REQUEST = const(3)
DECLINE = const(4)
ACK = const(5)
NAK = const(6)

COOKIE = const(0x63825363)  # the options follow it
