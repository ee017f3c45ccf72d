"""Draw a TCP connection from a pcap file: sequence against time, with the window and retransmissions.

It lists the connections in the file, and draws the direction that carried most data.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .. import conversation, pictures
from ..errors import ToolError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="PCAP")
    parser.add_argument("picture", type=Path, nargs="?", metavar="PICTURE", help=".png, .svg or .pdf (default: .png)")
    parser.add_argument("--connection", type=int, metavar="N", help="a number from the list (default: the busiest)")
    parser.add_argument("--sender", metavar="ADDRESS", help="draw what this end sent")


def run(arguments: argparse.Namespace) -> int:
    directions = {
        number: direction
        for number, connection in enumerate(conversation.read(arguments.capture), 1)
        if (direction := connection.busiest_from(arguments.sender)) and direction.segments
    }
    if not directions:
        raise ToolError(f"{arguments.capture} holds no TCP data" + f" from {arguments.sender}" * bool(arguments.sender))
    by_size = sorted(directions, key=lambda number: -directions[number].size)
    for number in sorted(by_size[:MOST_LISTED]):
        print(f"{number:3}  {_summary(directions[number])}")
    if len(by_size) > MOST_LISTED:
        print(f"     and {len(by_size) - MOST_LISTED} smaller ones")
    chosen = by_size[0] if arguments.connection is None else arguments.connection
    if chosen not in directions:
        raise ToolError(f"There is no connection {chosen} with data.", "Choose a number from the list.")
    picture = arguments.picture or arguments.capture.with_suffix(".png")
    pictures.save(draw(directions[chosen]), picture)
    print(f"Drew connection {chosen} in {picture}")
    return 0


def _summary(direction: conversation.Direction) -> str:
    again = sum(segment.again for segment in direction.segments)
    return (
        f"{direction.sender} > {direction.receiver}, {direction.highest:,} bytes, "
        f"{len(direction.segments)} segments, {again} retransmitted"
    )


def draw(direction: conversation.Direction) -> "Figure":
    figure = pictures.new(height=5)
    axes = figure.subplots()

    def bars(spans: list[tuple[float, int, int]], label: str, colour: str, width: float) -> None:
        if spans:
            times, starts, ends = zip(*((time * 1e3, start / 1024, end / 1024) for time, start, end in spans))
            axes.vlines(times, starts, ends, colors=colour, linewidth=width, label=label, capstyle="round", zorder=3)

    acknowledgements = direction.acknowledgements
    times = [each.time * 1e3 for each in acknowledgements]
    acknowledged = [each.acknowledged / 1024 for each in acknowledgements]
    edges = [each.window_edge / 1024 for each in acknowledgements]
    axes.fill_between(times, acknowledged, edges, step="post", color=pictures.GREY, alpha=0.2, lw=0, label="Window")
    axes.step(times, acknowledged, where="post", color=pictures.GREEN, linewidth=1, label="Acknowledged")
    selective = [(each.time, *block) for each in acknowledgements for block in each.selective]
    bars(selective, "Selectively acknowledged", pictures.ORANGE, 1)
    for again, label, colour, width in ((False, "Sent", pictures.BLUE, 2), (True, "Retransmitted", pictures.RED, 5)):
        spans = [(each.time, each.start, each.end) for each in direction.segments if each.again == again]
        bars(spans, label, colour, width)
    axes.set_ylim(0, 1.25 * direction.highest / 1024 or None)  # a PC's window may be far larger than the data
    axes.set(xlabel="Time, ms", ylabel="Sequence, KiB")
    axes.set_title(_summary(direction), loc="left", fontsize=11, wrap=True)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
