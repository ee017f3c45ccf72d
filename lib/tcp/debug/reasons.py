"""The counters, each with what it means."""

import sys

from .. import counters as current_counts
from ..core import engine

# One string, since a dict of these would take twice the memory. A reason that starts with "dropped" lost a frame.
REASONS = """
access_denied dropped: nic.allow() or nic.config(ping=False) keeps its sender out
arp_conflict another host uses this board's address
arp_malformed dropped: an ARP packet made no sense
arp_queue_full dropped: too many packets were waiting for ARP
arp_reply_limited dropped: ARP requests came faster than they are answered
arp_unanswered dropped: a neighbour did not answer ARP; is it on, and on this network?
background_skipped background work was put off, since the stack was busy or memory was short
bus_overrun the SPI controller lost a byte, so the frame was read again
bus_without_dma no DMA channels were free, so the slower, portable bus is used
bytes_received in frames read from the link
bytes_sent in frames given to the link
chip_bad_length dropped: the W5500 gave an impossible frame length; check the SPI wires
chip_lost the W5500 lost its settings or did not answer; check its supply and wires
chip_reopened the W5500 was set up again after a fault
chip_reset the W5500 was reset after repeated faults, or because it did not answer
chip_timeout the W5500 did not finish a command in time
dhcp_conflicts another host already had the address that DHCP offered
dhcp_expired the lease ran out, and the address was given up
dhcp_leases leases taken or renewed
dhcp_malformed dropped: a DHCP reply that could not be used
dhcp_refused the DHCP server refused the address that was asked for
dns_malformed dropped: a DNS reply that made no sense
dns_unexpected dropped: a DNS reply to another question, or a late one
ethernet_malformed dropped: too short, or from a group address
ethernet_not_ours dropped: for another MAC address, or not on the board's VLAN
ethernet_too_long dropped: longer than 1514 bytes, without its VLAN tag
ethernet_unknown_type dropped: neither IP nor ARP, or IPv6 while that is off; usual on a busy network
frames_received frames read from the link
frames_sent frames given to the link
icmp_bad_checksum dropped: a damaged ICMP message
icmp_echo_limited dropped: pings came faster than they are answered
icmp_error_limited an ICMP error was not sent, since too many were due
icmp_errors_received a router or peer reported that a packet did not arrive
icmp_ignored dropped: a kind of ICMP message that is not used, such as a redirect
icmp_malformed dropped: an ICMP error quoted too little to act on
igmp_malformed dropped: a damaged IGMP message
internal_error a bug in the stack; please report it with the traceback below
ip6_bad_extension dropped: IPv6 extension headers that were damaged, too many, or not understood
ip6_duplicate_address another host uses one of this board's IPv6 addresses
ip6_table_full routers named more routers, routes, prefixes or DNS servers than are kept
ip6_too_many_peers dropped: too many IPv6 hosts were in use at once
ip_bad_checksum dropped: a damaged IP header; check the SPI wires
ip_bad_fragment dropped: a fragment that does not fit with the others
ip_bad_source dropped: from an address that no other host can have
ip_duplicate_fragment dropped: a second copy of a fragment
ip_malformed dropped: an IP header with impossible lengths or options
ip_no_route dropped: for another network, and there is no gateway
ip_not_ours dropped: for another IP address
ip_reassembly_full dropped: too many fragmented datagrams were incomplete at once
ip_reassembly_timeout dropped: the rest of a fragmented datagram never came
ip_source_routed dropped: it carried a source route
ip_too_large dropped: a fragmented datagram past the size limit
ip_unknown_protocol dropped: an IP protocol that the stack does not have
ip_unwanted_broadcast dropped: a broadcast or multicast that nothing listens for; usual
link_down dropped: sent while the cable was out or the chip was being set up
link_downs the link went down
link_local_conflicts another host has the 169.254 address that was chosen
link_send_failed dropped: the TAP device did not take a frame
link_ups the link came up
loopback_full dropped: too many packets to this board itself were waiting
mdns_conflicts another host claims this board's name; change nic.config(hostname=)
mdns_limited dropped: mDNS messages came faster than they are handled
mdns_malformed dropped: an mDNS message that made no sense
mdns_no_goodbye a name or service was withdrawn without a word, since memory was short
mdns_off_link dropped: an mDNS message from another network
mld_malformed dropped: an MLD message that was too short, or not from this link
nd_malformed dropped: a neighbour discovery message that made no sense, or was not from this link
nd_queue_full dropped: too many packets were waiting for neighbour discovery
nd_reply_limited dropped: neighbour solicitations came faster than they are answered
nd_unanswered dropped: an IPv6 neighbour did not answer; is it on, and on this network?
out_of_memory the heap was full, so the stack left some work for later
out_of_stack the program was too deep in its calls, so the stack left some work for later
repairs the stack tidied up after an exception, such as Ctrl-C, cut its work short
tcp_accepted connections that the program has accepted
tcp_backlog_full dropped: a connection came while the listener's queue was full; accept sooner
tcp_bad_ack dropped: it acknowledged what was never sent
tcp_bad_checksum dropped: a damaged segment; check the SPI wires
tcp_bad_option dropped: a TCP option with an impossible length
tcp_black_holes large segments vanished without an error, so smaller ones are tried
tcp_challenge_limited an acknowledgement of a suspect segment was not sent, since too many were due
tcp_congestion_notices the network signalled congestion (ECN), so sending slowed
tcp_cookies_sent a SYN was answered with a cookie, since many connections were half open
tcp_dropped_sockets sockets that the program dropped without close() were closed
tcp_duplicate dropped: an old copy of a segment
tcp_evicted a half-open or closing connection was ended to make room
tcp_failed connections that were refused or reset, or timed out
tcp_fast_retransmissions the peer's acknowledgements showed a loss, and recovery began
tcp_icmp_unmatched dropped: an ICMP error about no segment that is in flight
tcp_inexact_reset dropped: a reset that was not at the very next sequence number; the peer was asked to confirm
tcp_keepalive_timeouts a connection was given up, since its keep-alive probes got no answer
tcp_keepalives keep-alive probes sent
tcp_malformed dropped: a TCP header with an impossible length or flags
tcp_no_buffer dropped: the buffers had no room for the data; read sooner, or raise nic.config(buffers=)
tcp_no_connection dropped: for a closed port, or a connection that has ended
tcp_not_acceptable dropped: a segment that was broadcast, or larger than the MSS
tcp_old_timestamp dropped: its timestamp was older than the last one seen
tcp_opened connections that the board has begun to open
tcp_out_of_order data came early, after a loss, and was kept
tcp_out_of_window dropped: outside the receive window, as repeats and probes are
tcp_path_mtu_lowered a router asked for smaller packets
tcp_quiet_time dropped: a connection came during nic.config(quiet_time=True)
tcp_reassembly_full dropped: no room to keep data that came early
tcp_reset_in_time_wait dropped: a reset for a connection in TIME-WAIT
tcp_reset_limited a reset was not sent, since too many were due
tcp_resets_received a peer aborted a connection
tcp_resets_sent a connection was refused or aborted
tcp_retransmission_timeouts no acknowledgement came in time
tcp_retransmissions segments sent again
tcp_table_full no room for a connection; close some, or raise nic.config(max_connections=)
tcp_tail_probes a last segment was sent again early, in case it was lost
tcp_timeouts a connection was given up, since the peer stayed silent
tcp_unexpected_syn dropped: a SYN on an open connection; the peer may have restarted
tcp_window_probes the peer's window was closed, and it was asked again
timer_missing the program has every timer, so only socket calls and status() do the work
timer_taken the program set the stack's timer for itself, so the stack left it
udp_bad_checksum dropped: a damaged datagram
udp_dropped_sockets UDP sockets that the program dropped without close() were closed
udp_malformed dropped: a UDP header with an impossible length or port
udp_no_port dropped: for a closed UDP port
udp_queue_full dropped: the socket's queue was full; read sooner
"""


def reason(name: str) -> str:
    at = REASONS.find("\n%s " % name)
    return "" if at < 0 else REASONS[at + len(name) + 2 : REASONS.find("\n", at + 1)]


def counters() -> None:
    """Print each counter that is not zero, with what it means."""
    for name, count in sorted(current_counts().items()):
        if count:
            print("%8d %-27s %s" % (count, name, reason(name)))
    if engine.last_error:
        sys.print_exception(engine.last_error)
