"""The header's checksum and options: MSS (RFC 9293 section 3.7.1), RFC 7323, and ECN's signals (RFC 3168)."""

import errno

import pytest
from scapy.layers.inet import TCP, fragment

from support.tcp_peer import Peer, accepted, connected, connecting, error_of, listen, set_option

ALL = {"stamps": True, "sack": True, "scale": 2, "ecn": True}


def send_raw_options(peer, flags, options, data=b""):
    packet = peer.segment(flags, data, options=[], tcp={"dataofs": 5 + len(options) // 4})
    packet[TCP].remove_payload()
    peer.stack.inject(packet / (options + data))


def test_checksum_is_sent_and_checked(stack):
    peer = accepted(stack)
    good = peer.segment("A", b"odd", seq=301)
    checksum = good.__class__(bytes(good))[TCP].chksum
    for wrong in checksum ^ 1, checksum ^ 0x8000:
        peer.send("A", b"odd", seq=301, tcp={"chksum": wrong})
    assert (stack.count("tcp_bad_checksum"), error_of(stack, "s.recv(9)")) == (2, errno.EAGAIN)
    stack.inject(good)
    stack.exec("s.send(s.recv(9))")
    peer.expect("PA", b"odd")  # the harness verifies the checksum of whatever is sent


def test_reserved_bits_are_ignored_and_sent_as_zero(stack):
    peer = accepted(stack)
    peer.send("FA", tcp={"reserved": 7})
    assert peer.expect("A", ack=302).frame[TCP].reserved == 0


def test_syn_offers_every_option_and_no_other_segment_has_an_mss(stack):
    peer = connected(stack, **ALL)
    offers = peer.syn.options
    assert (offers["MSS"], offers["SAckOK"], offers["WScale"], offers["Timestamp"][1]) == (1460, b"", 0, 0)
    assert "EOL" not in offers  # so there is no padding that could be other than zero
    stack.exec("s.send(b'x')")
    assert set(peer.expect("PA", b"x").options) == {"NOP", "Timestamp"}
    assert peer.status()["options"] == ("stamps", "sack", "scaling", "ecn")


def test_syn_ack_offers_only_what_the_syn_did(stack):
    assert accepted(stack, mss=None).syn.options == {"MSS": 1460}
    assert set(accepted(stack, port=1, **ALL).syn.options) == {"MSS", "NOP", "SAckOK", "WScale", "Timestamp"}
    assert connected(stack, port=2).status()["options"] == ()


def test_segment_of_the_advertised_size_is_received(stack):
    peer = accepted(stack)
    peer.send("A", b"x" * peer.syn.options["MSS"])
    assert stack.eval("s.recv(9999)") == b"x" * 1460


def test_segment_of_the_advertised_size_may_come_in_fragments(stack):
    peer = accepted(stack)
    stack.inject(*fragment(peer.segment("A", b"x" * 1460), 552))
    assert stack.eval("s.recv(9999)") == b"x" * 1460


@pytest.mark.parametrize(
    "mss, stamps, size",
    [(None, False, 536), (0, False, 536), (1000, False, 1000), (9000, False, 1460), (None, True, 524)],
)
def test_effective_send_mss(stack, mss, stamps, size):
    peer = accepted(stack, mss=mss, stamps=stamps)
    stack.exec("s.send(bytes(3000))")
    peer.expect("A", length=size)


def test_program_can_lower_the_mss(stack):
    peer = connected(stack, set_option("IPPROTO_TCP", "TCP_MAXSEG", 200))
    stack.exec("s.send(bytes(300))")
    peer.expect("A", length=200)


@pytest.mark.parametrize(
    "options, mss",
    [
        (b"\1\2\4\3\xe8\0\0\0", 1000),
        (b"\xfd\3\2\2\4\3\xe8\1", 1000),
        (b"\0\0\0\0\2\4\3\xe8", 536),
        (b"\2\3\3\1", 536),
    ],
    ids=["unaligned", "after an unknown one", "after the end of the list", "of the wrong size"],
)
def test_mss_option_among_others(stack, options, mss):
    listen(stack)
    peer = Peer(stack)
    send_raw_options(peer, "S", options)
    peer.expect("SA")
    peer.send("A")
    assert stack.eval("server.accept()[0].status()")["mss"] == mss


def test_options_may_come_in_any_segment(stack):
    peer = accepted(stack)
    send_raw_options(peer, "A", b"\xfd\x28" + bytes(38), b"unknown ")
    send_raw_options(peer, "A", b"\2\4\0\x40", b"mss ")
    send_raw_options(peer, "FA", b"\1\1\1\0", b"padding")
    assert (stack.eval("s.read()"), peer.status()["mss"]) == (b"unknown mss padding", 1460)


def test_illegal_option_length_drops_the_segment(make_stack):
    stack = make_stack(interpreted=True)
    peer = accepted(stack)
    illegal = b"\xfd\0\0\0", b"\xfd\1\0\0", b"\xfd\5\0\0", b"\1\1\1\2", b"\1\1\x08\x0a", b"\5\xff\0\0"
    for options in illegal:
        peer.seq = 301
        send_raw_options(peer, "A", options, b"data")
    for words in 4, 15:
        peer.send("A", b"data", seq=301, tcp={"dataofs": words})
    assert (stack.count("tcp_bad_option"), stack.count("tcp_malformed")) == (len(illegal), 2)
    assert (peer.state(), peer.status()["unread"]) == ("ESTABLISHED", 0)


@pytest.mark.parametrize("scale, window, usable", [(None, 100, 100), (3, 100, 800), (15, 1, 16384), (14, 65535, 65535)])
def test_window_scaling(stack, scale, window, usable):
    peer = connected(stack, scale=scale, window=50)
    assert peer.status()["send_window"] == 50  # a SYN's is not scaled
    peer.send("A", window=window)
    assert peer.status()["send_window"] == usable
    peer.send("A", b"header prediction", window=window)
    assert peer.status()["send_window"] == usable


def test_timestamps_count_milliseconds_and_echo_the_earliest_unacknowledged(stack):
    peer = accepted(stack, stamps=True)
    stack.advance(500)
    peer.send("A", b"a", stamp=2000)
    peer.send("A", b"b", stamp=2001)
    assert peer.expect("A").options["Timestamp"] == ((peer.syn.options["Timestamp"][0] + 500) % (1 << 32), 2000)
    peer.send("A", b"d", seq=304, stamp=2003)
    assert peer.expect("A", ack=303).options["Timestamp"][1] == 2000
    peer.send("A", b"c", stamp=2004)
    assert peer.expect("A", ack=305).options["Timestamp"][1] == 2004


def test_paws_drops_an_old_timestamp_but_not_a_reset(stack):
    peer = accepted(stack, stamps=True)
    peer.send("A", b"old", seq=301, stamp=999)
    peer.expect("A", ack=301)
    assert peer.status()["unread"] == 0
    peer.send("R", stamp=999)
    assert peer.state() == "CLOSED"


def test_timestamps_wrap(stack):
    peer = accepted(stack, stamps=True)
    for stamp in 1 << 31, (1 << 32) - 1, 5:
        peer.send("A", b"a", stamp=stamp)
        stack.advance(40)
        assert peer.expect("A", ack=peer.seq).options["Timestamp"][1] == stamp


def test_paws_forgets_after_24_idle_days(stack):
    peer = accepted(stack, stamps=True)
    stack.advance(hours=25 * 24, step=86_400_000)
    peer.send("A", b"ta", seq=303, stamp=(1 << 31) + 1005)
    peer.send("A", b"da", seq=301, stamp=(1 << 31) + 1006)
    assert stack.eval("s.recv(9)") == b"data"


def test_segment_without_its_timestamp_is_accepted(stack):
    peer = accepted(stack, stamps=True)
    peer.send("A", b"data", options=[])
    assert stack.eval("s.recv(9)") == b"data"


@pytest.mark.parametrize("ecn", [False, True])
@pytest.mark.parametrize("opened", [accepted, connected])
def test_only_new_data_is_ecn_capable_and_only_if_negotiated(stack, opened, ecn):
    peer = opened(stack, ecn=ecn)
    assert peer.syn.ecn == 0
    stack.exec("s.send(b'data')")
    peer.expect("PA", b"data", ecn=2 * ecn)
    stack.advance(300)
    peer.expect("PA", b"data", ecn=0)
    peer.send("FA")
    peer.expect("A", ecn=0)


def test_congestion_is_echoed_until_the_window_is_reduced(stack):
    peer = accepted(stack, ecn=True)
    peer.send("A", b"marked", ecn=3)
    peer.expect("AE")
    peer.send("A", b"plain", ecn=2)
    stack.advance(40)
    peer.expect("AE")
    peer.send("AC", b"reduced", ecn=2)
    peer.expect("A")


def test_syn_stops_asking_for_ecn_when_it_goes_unanswered(stack):
    peer = connecting(stack)
    stack.advance(3000)
    assert [segment.flags for segment in peer.received()] == ["SEC", "S"]


def test_reflected_ecn_flags_negotiate_nothing(stack):
    peer = connecting(stack)
    peer.send("SAEC")
    assert peer.status()["options"] == ()


def test_ecn_in_a_simultaneous_open_is_no_sign_of_congestion(stack):
    peer = connecting(stack)
    peer.send("SEC")
    peer.expect("SAE")
    peer.send("SAE", seq=300)
    assert (peer.status()["options"], peer.status()["congestion_window"]) == (("ecn",), 4380)


def test_quick_acknowledgements_go_at_once_and_pass_to_accepted_connections(stack):
    peer = accepted(stack)
    peer.send("PA", b"SET 1\n")
    peer.expect_nothing()
    stack.exec(set_option("IPPROTO_TCP", "TCP_QUICKACK", 1) + set_option("IPPROTO_TCP", "TCP_QUICKACK", 1, "server"))
    peer.expect("A", ack=peer.seq)
    for each in peer, accepted(stack, port=40001, name="later"):
        for _ in range(2):
            each.send("PA", b"SET 2\n")
            each.expect("A", ack=each.seq)
    stack.exec(set_option("IPPROTO_TCP", "TCP_QUICKACK", 0))
    peer.send("PA", b"SET 3\n")
    peer.expect_nothing()
