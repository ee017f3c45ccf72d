"""Link and compile the library, for each profile and architecture.

What is up to date is left alone. `tcpboard flash` builds what it needs by itself.
"""

import argparse

from .. import boards, bundle
from ..compiler import PROFILES, Variant


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--board", help="build only for this board's architecture")
    parser.add_argument("--profile", choices=PROFILES, help="build only this profile")
    parser.add_argument("--stock-viper", action="store_true", help="on ARM, have mpy-cross compile the viper code")


def run(arguments: argparse.Namespace) -> int:
    for profile in [arguments.profile] if arguments.profile else PROFILES:
        for architecture in [boards.load(arguments.board).architecture] if arguments.board else boards.ARCHITECTURES:
            variant = Variant(profile, architecture, stock_viper=arguments.stock_viper)
            files, made = bundle.build(variant)
            size, state = sum(map(len, files.values())), "rebuilt" if made else "up to date"
            print(
                f"{profile:5} {architecture:10} {len(files)} files, {state}, {size:,} bytes in {bundle.folder(variant)}"
            )
    return 0
