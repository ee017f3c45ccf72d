"""The files that `tcpboard flash` would copy to the emulated board."""

import dataclasses

from .. import boards, bundle, standard_modules

BOARD = "w5500_evb_pico"


def library_files(
    ifconfig: boards.Ifconfig | None = None, profile: str = bundle.DEFAULT_PROFILE, resident: bool | None = None
) -> dict[str, bytes]:
    """With `ifconfig`, tcp.start() takes that address in place of DHCP."""
    board = dataclasses.replace(boards.load(BOARD), ifconfig=ifconfig, resident=resident)
    return standard_modules.modules() | bundle.board_files(board, "armv6m", profile)
