"""IPv4 with ARP and ICMP: the only layer that knows what an address looks like."""
