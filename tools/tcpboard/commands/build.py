"""Link and compile the library, for each profile and architecture.

What is up to date is left alone. `tcpboard flash` builds what it needs by itself.
With --package it writes one file, with which a board updates itself: see docs/shipping.md.
"""

import argparse
import hashlib
from pathlib import Path

from .. import boards, bundle
from ..compiler import PROFILES, Variant
from ..errors import ToolError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--board", help="build only for this board's architecture")
    parser.add_argument("--profile", choices=PROFILES, help="build only this profile")
    parser.add_argument("--stock-viper", action="store_true", help="on ARM, have mpy-cross compile the viper code")
    parser.add_argument(
        "--package", type=Path, metavar="FILE", help="with --board: write a file for tcp.update.stage()"
    )


def write_package(arguments: argparse.Namespace) -> None:
    if not arguments.board:
        raise ToolError("A package is for one kind of board.", f"Name it with --board:\n{boards.listing()}")
    board = boards.load(arguments.board)
    architecture, profile = board.architecture, arguments.profile or bundle.DEFAULT_PROFILE
    variant = bundle.variant_for(board, profile, stock_viper=arguments.stock_viper)
    package = bundle.package(variant)
    try:
        bundle.write_whole(arguments.package, package)  # a web server may be serving it
    except OSError as error:
        raise ToolError(f"Cannot write {arguments.package}: {error.strerror}.") from None
    print(f"{arguments.package}: tcp {bundle.version(variant)} for {architecture}, {len(package):,} bytes")
    print(f"SHA-256 {hashlib.sha256(package).hexdigest()}")


def run(arguments: argparse.Namespace) -> int:
    if arguments.package:
        write_package(arguments)
        return 0
    board = boards.load(arguments.board) if arguments.board else None
    for profile in [arguments.profile] if arguments.profile else PROFILES:
        for architecture in [board.architecture] if board else boards.ARCHITECTURES:
            variant = Variant(profile, architecture, stock_viper=arguments.stock_viper)
            if board:
                variant = bundle.variant_for(board, profile, stock_viper=arguments.stock_viper)
            files, made = bundle.build(variant)
            size, state = sum(map(len, files.values())), "rebuilt" if made else "up to date"
            print(
                f"{profile:5} {architecture:10} {len(files)} files, {state}, {size:,} bytes in {bundle.folder(variant)}"
            )
    return 0
