"""`tcpboard plot`, on captures made here."""

import pytest
from scapy.layers.inet import ICMP, IP, TCP, IPerror, TCPerror
from scapy.layers.l2 import ARP, Ether
from scapy.utils import wrpcap

from tcpboard import cli, conversation

PC, BOARD = ("192.0.2.1", 4000), ("192.0.2.2", 80)
ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
INITIAL = 2**32 - 1501  # the second segment crosses the wrap


def segment(sender, flags, seq, ack=0, size=0, **fields):
    receiver = BOARD if sender == PC else PC
    tcp = TCP(sport=sender[1], dport=receiver[1], flags=flags, seq=seq % 2**32, ack=ack % 2**32, **fields)
    return ETHERNET / IP(src=sender[0], dst=receiver[0]) / tcp / bytes(size)


def lossy_download(scale_both=True):
    data = INITIAL + 1
    blocks = ((data + 2000) % 2**32, (data + 3000) % 2**32)
    return [
        segment(PC, "S", 100, window=1000, options=[("WScale", 3)]),
        segment(BOARD, "SA", INITIAL, 101, options=[("WScale", 0)] * scale_both),
        segment(PC, "A", 101, data, size=10, window=1000),
        *(segment(BOARD, "A", data + offset, 111, size=1000) for offset in (0, 1000, 2000)),
        segment(PC, "A", 111, data + 1000, window=1000, options=[("SAck", blocks)]),
        segment(BOARD, "A", data + 1000, 111, size=1000),
        segment(PC, "A", 111, data + 3000, window=500),
    ]


@pytest.fixture
def capture(tmp_path):
    def write(frames):
        for index, frame in enumerate(frames):
            frame.time = 1000 + index / 100
        wrpcap(str(tmp_path / "wire.pcap"), frames)
        return tmp_path / "wire.pcap"

    return write


def test_segments_windows_and_retransmissions_across_the_wrap(capture):
    (connection,) = conversation.read(capture(lossy_download()))
    download = connection.busiest_from(None)
    assert [(each.start, each.end, each.again) for each in download.segments] == [
        (0, 1000, False),
        (1000, 2000, False),
        (2000, 3000, False),
        (1000, 2000, True),
    ]
    assert [(each.acknowledged, each.window_edge, each.selective) for each in download.acknowledgements] == [
        (0, 8000, []),
        (1000, 9000, [(2000, 3000)]),
        (3000, 7000, []),
    ]
    assert download.segments[0].time == pytest.approx(0.03)


def test_the_window_is_scaled_only_if_both_ends_asked(capture):
    (connection,) = conversation.read(capture(lossy_download(scale_both=False)))
    assert connection.busiest_from(None).acknowledgements[0].window_edge == 1000


def test_a_new_syn_starts_a_connection_and_a_repeated_one_does_not(capture):
    quoted = ETHERNET / IP(src=PC[0], dst=BOARD[0]) / ICMP(type=3) / IPerror(dst=PC[0]) / TCPerror()
    frames = [segment(PC, "S", 100), *lossy_download(), ETHERNET / ARP(pdst=PC[0]), quoted, segment(PC, "S", 900)]
    assert len(conversation.read(capture(frames))) == 2


def test_the_picture_names_what_it_shows(capture, tmp_path, capsys):
    assert cli.main(["plot", str(capture(lossy_download())), str(tmp_path / "wire.svg")]) == 0
    assert "192.0.2.2:80 > 192.0.2.1:4000, 3,000 bytes, 4 segments, 1 retransmitted" in capsys.readouterr().out
    picture = (tmp_path / "wire.svg").read_text()
    assert all(label in picture for label in ("Window", "Sent", "Retransmitted", "Selectively acknowledged"))


def test_the_other_direction_goes_to_a_png_beside_the_capture(capture, tmp_path, capsys):
    assert cli.main(["plot", str(capture(lossy_download())), "--sender", PC[0]]) == 0
    assert "192.0.2.1:4000 > 192.0.2.2:80, 10 bytes" in capsys.readouterr().out
    assert (tmp_path / "wire.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.pcap"], "Cannot read"),
        (["notes.txt"], "not a pcap"),
        (["wire.pcap", "--connection", "7"], "no connection 7"),
        (["wire.pcap", "--sender", "192.0.2.9"], "no TCP data from 192.0.2.9"),
        (["wire.pcap", "wire.pcap"], "picture format"),
    ],
)
def test_bad_input(capture, tmp_path, monkeypatch, capsys, words, message):
    before = capture(lossy_download()).read_bytes()
    (tmp_path / "notes.txt").write_text("not a capture at all")
    monkeypatch.chdir(tmp_path)
    assert cli.main(["plot", *words]) == 1
    assert message in capsys.readouterr().err
    assert (tmp_path / "wire.pcap").read_bytes() == before
