"""A DHCP server for the scripted stack."""

from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether

from support.scripted import BOARD_MAC, PEER, PEER_MAC

DISCOVER, OFFER, REQUEST, DECLINE, ACK, NAK = range(1, 7)
LEASED, OTHER, NONE, EVERYONE = "192.0.2.50", "192.0.2.51", "0.0.0.0", "255.255.255.255"
HOUR, DAY, FOR_EVER = 3600, 86400, 0xFFFFFFFF


def options_of(frame):
    return {option[0]: option[1] for option in frame[DHCP].options if isinstance(option, tuple)}


def kind_of(frame):
    return options_of(frame)["message-type"]


class Server:
    """Grants `address`, and refuses any other. `heard` has the client's messages, and `arps` its ARP requests."""

    address = LEASED
    silent = False
    occupied = ()
    only_offered = ()  # options that its ACKs leave out
    port = 67

    def __init__(self, stack, **options):
        self.options = {
            "server_id": PEER,
            "lease_time": HOUR,
            "subnet_mask": "255.255.255.0",
            "router": PEER,
            "name_server": "192.0.2.53",
        } | options
        self.heard, self.arps = [], []
        self.stack = stack
        stack.answer_arp(False)
        stack.responder(self.respond)

    def reply(self, request, kind, raw_options=None, **fields):
        left_out = self.only_offered if kind == ACK else ()
        stated = [item for item in self.options.items() if item[1] is not None and item[0] not in left_out]
        options = [("message-type", kind), *stated, "end"]
        fields = {"op": 2, "xid": request[BOOTP].xid, "chaddr": request.chaddr, "yiaddr": self.address} | fields
        to = EVERYONE if kind == NAK or request[BOOTP].flags else self.address
        packet = IP(src=PEER, dst=to) / UDP(sport=self.port, dport=68)
        if raw_options:
            return packet / BOOTP(**fields, options=b"\x63\x82\x53\x63" + raw_options)
        return packet / BOOTP(**fields) / DHCP(options=options)

    def respond(self, frame):
        if ARP in frame:
            self.arps.append(frame)
            if frame.op == 1 and frame.pdst in (PEER, *self.occupied):
                answer = ARP(op=2, hwsrc=PEER_MAC, psrc=frame.pdst, hwdst=BOARD_MAC, pdst=frame.psrc)
                return [Ether(src=PEER_MAC, dst=BOARD_MAC) / answer]
        elif DHCP in frame:
            self.heard.append(frame)
            if not self.silent and kind_of(frame) != DECLINE:
                wanted = options_of(frame).get("requested_addr", frame.ciaddr)
                kind = OFFER if kind_of(frame) == DISCOVER else ACK if wanted == self.address else NAK
                return [self.reply(frame, kind)]
        return None

    def take(self):
        heard, self.heard = self.heard, []
        return heard
