"""DHCP, DNS and mDNS. Their code is in RAM only while it has work: see standby.py."""
