"""The constants of tcp.socket. They have the numbers of MicroPython's lwIP sockets, or else Linux's or a free one."""

from micropython import const

AF_UNSPEC = const(0)
AF_INET = const(2)
AF_INET6 = const(10)
SOCK_STREAM = const(1)
SOCK_DGRAM = const(2)
SOCK_RAW = const(3)
IPPROTO_IP = const(0)
IPPROTO_ICMP = const(1)
IPPROTO_TCP = const(6)
IPPROTO_UDP = const(17)
IPPROTO_IPV6 = const(41)

MSG_PEEK = const(1)
MSG_DONTWAIT = const(2)
MSG_OOB = const(0x10)

SHUT_RD = const(0)
SHUT_WR = const(1)
SHUT_RDWR = const(2)

SOL_SOCKET = const(1)
SO_REUSEADDR = const(4)
SO_KEEPALIVE = const(8)
SO_CALLBACK = const(20)  # lwIP's sockets have it without a name, and webrepl uses it
SO_BROADCAST = const(0x20)
SO_LINGER = const(0x80)
SO_SNDBUF = const(0x1001)
SO_RCVBUF = const(0x1002)
SO_ERROR = const(0x1007)
SO_YIELD = const(0x1100)

IP_TOS = const(1)
IP_TTL = const(2)
IP_OPTIONS = const(4)
IP_MULTICAST_TTL = const(33)
IP_ADD_MEMBERSHIP = const(0x400)
IP_DROP_MEMBERSHIP = const(0x401)

IPV6_JOIN_GROUP = const(20)
IPV6_LEAVE_GROUP = const(21)

TCP_NODELAY = const(0x40)
TCP_MAXSEG = const(2)
TCP_KEEPIDLE = const(4)
TCP_KEEPINTVL = const(5)
TCP_KEEPCNT = const(6)
TCP_QUICKACK = const(12)
TCP_USER_TIMEOUT = const(18)
TCP_R1 = const(0x100)

REPORT_URGENT = const(0)  # on_report()'s other reasons are errno values
