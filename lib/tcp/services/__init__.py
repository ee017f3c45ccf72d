"""DHCP, DNS and mDNS, each loaded at first use."""

mdns_wanted = True  # see nic.config(mdns=)
mdns_name = b""  # what the board answers to, in wire form
