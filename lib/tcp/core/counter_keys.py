"""The name of every counter. debug/reasons.py says what each means."""

# A line has a first word, and then what can follow it after an underscore.
_NAMES = """
access denied
arp conflict malformed queue_full reply_limited unanswered
background skipped
bus overrun without_dma
bytes received sent
chip bad_length lost reopened reset timeout
dhcp conflicts expired leases malformed refused
dns malformed unexpected
ethernet malformed not_ours too_long unknown_type
frames received sent
icmp bad_checksum echo_limited error_limited errors_received ignored malformed
igmp malformed
internal error
ip6 bad_extension duplicate_address table_full too_many_peers
ip bad_checksum bad_fragment bad_source duplicate_fragment malformed no_route not_ours reassembly_full
ip reassembly_timeout source_routed too_large unknown_protocol unwanted_broadcast
link down downs local_conflicts send_failed ups
loopback full
mdns conflicts limited malformed no_goodbye off_link
mld malformed
nd malformed queue_full reply_limited unanswered
out of_memory of_stack
tcp accepted backlog_full bad_ack bad_checksum bad_option black_holes challenge_limited congestion_notices
tcp cookies_sent dropped_sockets duplicate evicted failed fast_retransmissions icmp_unmatched inexact_reset
tcp keepalive_timeouts keepalives malformed no_buffer no_connection not_acceptable old_timestamp opened out_of_order
tcp out_of_window path_mtu_lowered quiet_time reassembly_full reset_in_time_wait reset_limited resets_received
tcp resets_sent retransmission_timeouts retransmissions table_full tail_probes timeouts unexpected_syn window_probes
timer missing taken
udp bad_checksum dropped_sockets malformed no_port queue_full
"""


def add_zeros(counts: "dict[str, int]") -> None:
    counts.setdefault("repairs", 0)
    for line in _NAMES.strip().split("\n"):
        first, *endings = line.split()
        for ending in endings:
            counts.setdefault(first + "_" + ending, 0)
