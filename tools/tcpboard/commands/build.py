"""Compile the library to .mpy files for each architecture.

Only changed files are compiled. `tcpboard flash` builds what it needs by itself.
"""

import argparse

from .. import boards, bundle, paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--board", help="build only for this board's architecture")


def run(arguments: argparse.Namespace) -> int:
    for architecture in [boards.load(arguments.board).architecture] if arguments.board else boards.ARCHITECTURES:
        files, made = bundle.build(architecture)
        size = sum(map(len, files.values()))
        print(f"{architecture:10} {len(files)} files, {made} rebuilt, {size:,} bytes in {paths.BUILD / architecture}")
    return 0
