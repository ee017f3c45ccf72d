"""Both halves of `tcpboard capture`, with the Unix port's output in place of a serial port."""

import io
import socket

import pytest
from scapy.layers.inet import TCP
from scapy.utils import rdpcap

from support.network import BOARD_ADDRESS
from tcpboard.capture_stream import CaptureStream


def decode(output, snap_length):
    pcap = io.BytesIO()
    stream = CaptureStream(pcap, snap_length)
    text = "".join(stream.take(line) for line in output.split("\n"))
    return stream, rdpcap(io.BytesIO(pcap.getvalue())), text


def test_frames_are_cut_to_the_snap_length_and_kept_apart_from_the_programs_output(network):
    board = network.micropython("""
        import time
        from tcp.debug import capture, recorder
        listener = socket.socket()
        listener.bind(("0.0.0.0", 7))
        listener.listen(1)
        recorder.use(capture.Capture(96))
        print("listening")
        peer = listener.accept()[0]
        print("half a", end="")
        time.sleep(0.3)
        peer.write(peer.read(500))
        print(" line")
        recorder.use(None)
    """)
    board.expect("listening")
    with network.connect((BOARD_ADDRESS, 7)) as peer:
        peer.sendall(b"x" * 500)
        peer.recv(500, socket.MSG_WAITALL)
    stream, frames, text = decode(board.finish(), 96)
    assert text == "listening\nhalf a line\n"
    segments = [frame for frame in frames if TCP in frame]
    (answer, *_) = [frame for frame in segments if frame[TCP].sport == 7 and frame.wirelen > 500]
    assert segments[0][TCP].flags.S and len(answer) == 96 and answer.load.strip(b"x") == b""
    assert 0.29 < answer.time - segments[0].time < 60
    assert stream.summary() == f"{len(frames)} frames captured, 0 dropped"


@pytest.mark.source_only
def test_every_frame_is_either_captured_or_counted_as_dropped(network):
    board = network.micropython("""
        from tcp.core import engine
        from tcp.debug import capture, recorder
        from tcp.link import ethernet
        from tcp.wire.frames import outgoing
        def total(): return tcp.counters()["frames_received"] + tcp.counters()["frames_sent"]
        nic.active(False); nic.config(timer=False); nic.active(True)
        before = total()
        recorder.use(capture.Capture(1514))
        with engine.lock:
            for _ in range(50):
                ethernet.address(b"\\2" * 6, 0, 0x88B5)
                ethernet.send(1400, False)
        recorder.use(None)
        print(total() - before)
    """)
    stream, frames, text = decode(board.finish(), 1514)
    assert stream.dropped > 0 < len(frames)
    assert len(frames) + stream.dropped == int(text) == 50


def test_damaged_lines_are_counted():
    stream, frames, text = decode("a\x1e!!!\nb\x1eAAAA\n\x1eAAAAAAAAAAA8AA==\nc", 96)
    assert (stream.summary(), len(frames), text) == ("0 frames captured, 3 dropped", 0, "abc\n")
