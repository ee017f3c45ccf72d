"""`tcpboard bench --cycles`: where the emulated core's time goes, by function."""

import bisect
import subprocess
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import bundle, tracebacks
from ..board_port import BoardPort
from ..board_program import load
from ..emulator import EmulatedBoard
from ..errors import ToolError, find_program
from .markdown import table

LEAST_SHARE = 0.002  # of the busy time; the rest is summed in one line
HEAP_CODE, BOOT_ROM, RAM_START, FLASH_START = "(viper's machine code)", "(boot ROM)", 0x20000000, 0x10000000


class Symbols:
    """The C functions of a firmware, from its ELF file."""

    def __init__(self, elf: Path) -> None:
        command = [find_program("nm", "binutils"), "--numeric-sort", "--print-size", "--defined-only", str(elf)]
        result = subprocess.run(command, capture_output=True, text=True)
        lines = [words for line in result.stdout.splitlines() if len(words := line.split()) == 4]
        if not lines:
            raise ToolError(f"{elf} has no symbols. {result.stderr}".strip(), "Name the firmware's firmware.elf.")
        self._spans = [(int(at, 16) & ~1, int(size, 16), name) for at, size, kind, name in lines if kind in "tTwW"]

    def name(self, address: int) -> str:
        start, size, name = self._spans[max(bisect.bisect(self._spans, address, key=lambda span: span[0]) - 1, 0)]
        if start <= address < start + size:
            return name
        return HEAP_CODE if address >= RAM_START else BOOT_ROM if address < FLASH_START else "(no symbol)"


def _source_names(names_file: bytes) -> dict[tuple[str, str, bool], list[str]]:
    """Return the source's names by module and name in the build, and by whether the function is a method."""
    names: dict[tuple[str, str, bool], list[str]] = {}
    for module, short, name, path, _ in tracebacks.functions(names_file):
        names.setdefault((module, short, "." in name), []).append(f"{path.removeprefix('lib/tcp/')}: {name}")
    return names


@dataclass
class CycleCount:
    """Counts between begin() and end(). The board must be at its REPL for prepare() and report()."""

    board: EmulatedBoard
    port: BoardPort
    symbols: Symbols | None
    names_file: bytes
    _routines: list[int] | None = None
    _counted: tuple[dict[str, Any], float, str] | None = None

    def prepare(self) -> None:
        if not self._routines:
            load(self.port, "bench_cycles")
            self._routines = self.port.eval("call_routines()")
        self._direct = {
            table + at: (module, name)
            for module, table in self.port.eval("thumb_tables()").items()
            for name, at in bundle.thumb_functions(tracebacks.profile_of(self.names_file), module).items()
        }

    def begin(self) -> None:
        self._idle_ms = self.board.begin_profile([*(self._routines or ()), *self._direct])["idle_ms"]

    def end(self, count: float, unit: str) -> None:
        """The work was `count` of `unit`, such as "segment"."""
        self._counted = self.board.end_profile(), count, unit

    def report(self) -> Iterator[str]:
        """Yield the tables of the last count, once."""
        if not self._counted:
            return
        (counted, count, unit), self._counted = self._counted, None
        scale = 1e6 / counted["core_hz"] / count
        busy = sum(totals["cycles"] for _, totals in counted["functions"])
        asleep = (counted["idle_ms"] - self._idle_ms) * 1e3 / count
        yield f"For each {unit}, the core is busy for {busy * scale:,.0f} µs and asleep for {asleep:,.0f}."
        lines = [["Python function", "Kind", "µs", "of them, flash misses", "Calls"]]
        for (name, kind), totals in self._by_function(counted["functions"], busy):
            times = (f"{totals[key] * scale:.1f}" for key in ("cycles", "stall"))
            lines.append([name, kind, *times, f"{totals['calls'] / count:.2f}"])
        yield table(lines, 2)
        if self.symbols:
            by_symbol: Counter[str] = Counter()
            for address, cycles in counted["addresses"]:
                by_symbol[self.symbols.name(address)] += cycles
            shown = [(name, cycles) for name, cycles in by_symbol.most_common() if cycles >= busy * LEAST_SHARE]
            yield table([["C function", "µs"], *([name, f"{cycles * scale:.1f}"] for name, cycles in shown)], 1)

    def _by_function(self, functions: list[Any], busy: int) -> list[tuple[tuple[str, str], Counter[str]]]:
        names = {0: ("(the caller of all these, and interrupts)", "")}
        in_source = _source_names(self.names_file)
        direct = [f"{address} viper {module} {name}" for address, (module, name) in self._direct.items()]
        for line in (*self.port.exec("print_functions()").splitlines(), *direct):
            address, kind, module, name = line.split()
            if known := in_source.get((module, name.rpartition(".")[2], "." in name)):
                names[int(address)] = " or ".join(known), kind
            else:  # not of the library, or a variable that holds one of its functions
                names.setdefault(int(address), (f"{module}: {name}", kind))
        summed: dict[tuple[str, str], Counter[str]] = {}
        for address, totals in functions:
            small = totals["cycles"] < busy * LEAST_SHARE
            key = ("(small ones)", "") if small else names.get(address, ("(nested or unloaded)", ""))
            is_stub = address not in self._direct and names.get(address) in map(names.get, self._direct)
            summed.setdefault(key, Counter()).update(totals | {"calls": 0} if is_stub else totals)
        return sorted(summed.items(), key=lambda item: -item[1]["cycles"])
