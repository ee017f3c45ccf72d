"""What firmware a board runs, and which build of the library suits it."""

from dataclasses import dataclass

from . import boards, bundle
from .board_port import BoardPort
from .errors import ToolError

OLDEST = (1, 23)
TESTED = (1, 28)
UPGRADE = "Install MicroPython v1.28.0 from https://micropython.org/download/ and try again."
# By the number in sys.implementation._mpy. A core with a double-precision FPU also runs single-precision code.
ARCHITECTURES = {4: "armv6m", 5: "armv6m", 6: "armv6m", 7: "armv7emsp", 8: "armv7emsp", 10: "xtensawin", 11: "rv32imc"}


@dataclass(frozen=True)
class Firmware:
    name: str
    version: tuple[int, ...]
    machine: str
    mpy: int

    @classmethod
    def ask(cls, port: BoardPort) -> "Firmware":
        port.exec("from sys import implementation as i")
        return cls(*port.eval("(i.name, tuple(i.version)[:3], getattr(i, '_machine', '?'), getattr(i, '_mpy', 0))"))

    def __str__(self) -> str:
        return f"MicroPython v{'.'.join(map(str, self.version))} on {self.machine}"

    @property
    def mpy_version(self) -> tuple[int, int]:
        """(0, 0) if it loads no .mpy files at all."""
        return self.mpy & 0xFF, self.mpy >> 8 & 3

    @property
    def architecture(self) -> str | None:
        """The architecture to compile for, or None if this firmware cannot load the .mpy files."""
        return ARCHITECTURES.get(self.mpy >> 10 & 0x0F) if self.mpy_version == bundle.MPY_VERSION else None

    @property
    def is_cramped(self) -> bool:
        """Say whether this is an RP2040 image for a WIZnet board, whose built-in lwIP takes 33,000 bytes of heap."""
        return "EVB-Pico with RP2040" in self.machine

    def check_version(self) -> None:
        if self.name != "micropython":
            raise ToolError(f"The board runs {self.name}, not MicroPython.", UPGRADE)
        if self.version < OLDEST:
            raise ToolError(f"{self} is too old; v{OLDEST[0]}.{OLDEST[1]} or later is needed.", UPGRADE)

    def check_mpy_version(self) -> None:
        if self.mpy and self.mpy_version != bundle.MPY_VERSION:
            found, built = ("{}.{}".format(*each) for each in (self.mpy_version, bundle.MPY_VERSION))
            raise ToolError(
                f"{self} loads .mpy version {found}, and this tcpboard builds {built}. The board is as it was.",
                f"Upgrade tcpboard, or flash with --source, which takes far more heap. Or: {UPGRADE}",
            )

    def check_board(self, board: boards.Board) -> None:
        """Another chip's pin numbers may be this one's flash or USB lines."""
        found, wanted = boards.chip_family(self.machine), boards.chip_family(board.chip)
        if found and wanted and found != wanted:
            raise ToolError(
                f"The board file {board.name} is for an {board.chip}, but this board is a {self.machine}.",
                f"Choose another:\n{boards.listing()}",
            )
