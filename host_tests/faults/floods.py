"""The floods: each function gives the frame of that number. They come from 192.0.2.100 and above."""

from support import packets
from support.packets import ACK, BOARD, ICMP, MORE_FRAGMENTS, PEER, SYN, TCP, UDP, framed, ip, segment, udp

STRANGER = bytes((192, 0, 2, 100))
PORT = 7


def syns(number, mac, _words):
    return framed(ip(TCP, segment(1024 + number % 60000, PORT, SYN, number), STRANGER), mac)


def pings(number, mac, _words):
    return framed(ip(ICMP, b"\x08" + bytes(63 if number % 8 else 1400), STRANGER), mac)


def pings_from_nobody(number, mac, _words):
    return framed(ip(ICMP, b"\x08" + bytes(1400), STRANGER[:3] + bytes((101 + number % 150,))), mac)


def broadcasts(number, _mac, _words):
    return framed(ip(UDP, udp(137, 137, bytes(50)), STRANGER, BOARD[:3] + b"\xff" if number & 1 else b"\xff" * 4))


def arp_requests(number, _mac, _words):
    return packets.arp(1, STRANGER[:3] + bytes((100 + number % 150,)), BOARD)


def fragments(number, mac, _words):
    place = MORE_FRAGMENTS | number % 5 * 128
    return framed(ip(UDP, bytes(1000), STRANGER, place=place, identification=number // 5 % 65536), mac)


def tcb_words(peer_port, snd_una, rcv_nxt):
    """Return as much of a TCB as the floods read, for a board whose own is out of reach."""
    words = bytearray(80)
    words[12:14] = peer_port.to_bytes(2, "big")
    words[72:] = snd_una.to_bytes(4, "big") + (rcv_nxt & 0xFFFFFFFF).to_bytes(4, "big")
    return words


def out_of_order_bytes(number, mac, words):
    """For the connection whose TCB is `words`."""
    ack, seq = (int.from_bytes(words[at : at + 4], "big") for at in (72, 76))
    header = segment(words[12] << 8 | words[13], PORT, ACK, seq + 1 + number * 2 % 2000, ack)
    return framed(ip(TCP, header + b"x", PEER), mac)


FLOODS = syns, pings, pings_from_nobody, broadcasts, arp_requests, fragments, out_of_order_bytes
INTRODUCTION = packets.arp(1, STRANGER, BOARD)  # so that the stranger gets its answers
