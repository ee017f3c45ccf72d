"""The files that `tcpboard flash` would copy to the emulated board."""

from .. import boards, bundle

BOARD = "w5500_evb_pico"


def library_files() -> dict[str, bytes]:
    return bundle.board_files(boards.load(BOARD), architecture="armv6m")
