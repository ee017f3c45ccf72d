"""Putting the library, the board file and main.py onto one board."""

import itertools
from dataclasses import dataclass

from . import boards, bundle, own_settings, slots, standard_modules, tracebacks
from .board_files import BoardFiles, digest
from .board_port import BoardError, BoardPort
from .board_program import load
from .compiler import Variant
from .errors import ToolError
from .firmware_check import TESTED, Firmware

# Whatever else is in these places is stale, and a stale .py would hide the .mpy beside it.
_PROGRAMS = [f"lib/{name}.{kind}" for name in ("tcp_status", "tcp_boot") for kind in ("py", "mpy")]
OURS = ("lib/tcp", "lib/tcp_examples", "lib/tcp_status", *_PROGRAMS, bundle.BOARD_FILE)
SHADOWS = ("tcp", "tcp.py", "tcp.mpy")  # found before /lib
EARLIER_MAINS = ("d0662be79b1cdf99",)  # the digests of the default main.py of earlier releases


@dataclass(frozen=True)
class Choices:
    """None keeps what the board has."""

    board: boards.Board | None
    profile: str | None
    source: bool
    stock_viper: bool
    replace_main: bool


class Installation:
    """Making one checks that the board suits, and changes nothing on it."""

    def __init__(self, port: BoardPort, choices: Choices) -> None:
        self.port, self.choices = port, choices
        self.firmware = firmware = Firmware.ask(port)
        firmware.check_version()
        if not choices.source:
            firmware.check_mpy_version()
        print(f"{port.port}: {firmware}")
        if firmware.version[:2] != TESTED:
            print(f"The library is tested on v{TESTED[0]}.{TESTED[1]} only.")
        self.files = BoardFiles(port)
        self.present = self.files.digests(*OURS)
        self.earlier = self._last_flashed()
        if not (board := choices.board or self.earlier):
            raise ToolError("Which board is this?", f"Name it with --board (make: BOARD=):\n{boards.listing()}")
        self.board = own_settings.kept(board, self.earlier) if self.earlier else board
        firmware.check_board(board)
        if shadow := next(iter(self.files.digests(*SHADOWS)), None):
            raise ToolError(f"/{shadow} on the board would hide the library.", "Rename or remove it, and flash again.")

    def _last_flashed(self) -> boards.Board | None:
        if bundle.BOARD_FILE not in self.present:
            return None
        data = self.files.read(bundle.BOARD_FILE)
        try:
            return boards.parse(data, f"/{bundle.BOARD_FILE}")
        except ToolError as error:
            if not self.choices.board:
                raise
            print(f"{error.message} So none of its settings is kept. It was:\n{data.decode(errors='replace')}")
            return None

    def install(self, changes: own_settings.Changes) -> bool:
        """Return whether main.py is the default one."""
        choices, firmware, files = self.choices, self.firmware, self.files
        self.board = board = changes.applied(self.board)
        if not firmware.architecture:
            print("This firmware cannot load the compiled library, so it gets the source, which is slower to import.")
        architecture = None if choices.source else firmware.architecture
        profile = choices.profile or last_profile(files) or suitable_profile(firmware, board)
        stock_viper = bool(architecture and Variant(profile, architecture).own_code) and (
            choices.stock_viper or not has_known_objects(self.port)
        )
        summary = update(files, self.present, bundle.board_files(board, architecture, profile, stock_viper))
        kind = f"{profile} profile, {architecture}" if architecture else "source"
        print(f"{board.title}, {kind}{', resident' if board.resident else ''}: {summary}")
        for line in own_settings.report(self.earlier, board):
            print(line)
        standard_modules.install(self.port, files)  # only now, since boot.py may get a line that needs the library
        return install_main(files, choices.replace_main)


def last_profile(files: BoardFiles) -> str | None:
    names = slots.find(files, bundle.NAMES_FILE)
    return tracebacks.profile_of(files.read(names, 40)) if names else None


def suitable_profile(firmware: Firmware, board: boards.Board) -> str:
    if not (firmware.is_cramped or board.has_scarce_ram):
        return bundle.DEFAULT_PROFILE
    print("This firmware has less heap than most, so it gets the small profile, with which TLS fits. (See --profile.)")
    return "small"


def has_known_objects(port: BoardPort) -> bool:
    """Run the check that the build's own machine code makes as it loads."""
    load(port, "bind_thumb")
    try:
        port.exec("WANTED = [0]; _bind(0)")
    except BoardError:
        print("This firmware lays its objects out in a new way, so it gets stock viper, which is larger and slower.")
        return False
    return True


def update(files: BoardFiles, present: dict[str, str], wanted: dict[str, bytes]) -> str:
    changed = {path: content for path, content in wanted.items() if present.get(path) != digest(content)}
    stale = [path for path in present if path not in wanted]
    for path in stale:  # first, to make room
        files.remove(path)
    files.write_all(changed)
    return f"{len(changed)} copied, {len(wanted) - len(changed)} unchanged, {len(stale)} removed"


def install_main(files: BoardFiles, replace: bool) -> bool:
    """Return whether main.py is now the default one."""
    found = files.digests("main.py").get("main.py")
    if found == digest(bundle.main_program()):
        return True
    if found in EARLIER_MAINS:
        found = None  # not the user's: there is nothing to keep
    if found and not replace:
        print("Kept your main.py; `import tcp; tcp.start()` there brings up the network. (See --replace-main.)")
        return False
    if found:
        backup = next(name for n in itertools.count(1) if not files.digests(name := f"main.py.{n}"))
        files.rename("main.py", backup)
        print(f"Your main.py is now {backup}.")
    files.write("main.py", bundle.main_program())
    return True
