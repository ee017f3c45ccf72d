"""DHCP, DNS and mDNS, each loaded at first use."""
