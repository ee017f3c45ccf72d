"""A fuzz input is a list of steps. A step is one byte for its kind, then bytes of which any value is allowed.

What a stranger could not guess is filled in when a step is played: checksums, DHCP's and DNS's ids,
and sequence numbers, which a step gives as offsets from RCV.NXT and SND.UNA.
"""

FRAME = 0  # a whole frame, as it is
PACKET = 1  # filler (2 bytes: how much to add; the top bit keeps the packet's own length field), an IP packet
FRAGMENTS = 2  # filler, the pieces' size in 8 bytes, their order, an IP packet to be cut up
SEGMENT = 3  # filler, the ECN field, a TCP segment from its sequence number on
DHCP = 4  # where to cut it short or 0, the offered address, options
DNS = 5  # which name to look up, a reply from its flags on
MDNS = 6  # how to address it, a message
WAIT = 7  # the square root of the milliseconds
CALL = 8  # one of CALLS, and two bytes of argument
KINDS = 9

CALLS = "accept connect write read readline shutdown close abort option urgent datagrams dhcp routing cable".split()


def dump(steps):
    return " ".join(step.hex() for step in steps)


def load(line):
    return [bytes.fromhex(word) for word in line.partition("#")[0].split()]
