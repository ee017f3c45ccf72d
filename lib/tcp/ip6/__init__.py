"""IPv6 (RFC 8200), with neighbour discovery and ICMPv6. Nothing here loads until switch.on() is called."""
