"""Going through the attached boards for `flash --inventory`, and the table at its end."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from . import board_port
from .errors import ToolError
from .inventory import Inventory

_POLL_SECONDS = 0.3
_SETTLING_SECONDS = 1.0  # for the system to give a new port its permissions


@dataclass
class Result:
    port: str
    id: str = ""
    line: int | None = None
    settings: dict[str, str] = field(default_factory=dict)
    outcome: str = "interrupted"
    failed: bool = True


def flash_all(inventory: Inventory, port: str | None, watch: bool, flash_one: Callable[[Result], None]) -> int:
    """One board's failure does not stop the rest. Return the exit status."""
    results: list[Result] = []
    try:
        for each in _as_plugged_in(inventory, results) if watch else board_port.find_ports(port):
            results.append(result := Result(each))
            try:
                flash_one(result)
                result.failed = False
            except ToolError as error:
                print(f"{each}: {error}")
                result.outcome = f"FAILED: {error.message.splitlines()[0]}"
            print()
    except KeyboardInterrupt:
        if not watch:
            raise
    finally:
        if results:
            print(_table(results))
            print(f"{sum(not row.id for row in inventory.rows)} of {len(inventory.rows)} rows are free.")
    return int(any(result.failed for result in results))


def _as_plugged_in(inventory: Inventory, results: list[Result]) -> Iterator[str]:
    """Give each port as it appears, until every row's board has been flashed."""
    handled: set[str] = set()
    announced = False
    while {row.id for row in inventory.rows} - {result.id for result in results if not result.failed}:
        present = board_port.usb_ports()
        handled.intersection_update(present)
        if new := [port for port in present if port not in handled]:
            time.sleep(_SETTLING_SECONDS)
            handled.add(new[0])
            announced = False
            yield new[0]
        elif not announced:
            print("Plug in the next board, or end with Ctrl-C.", flush=True)
            announced = True
        else:
            time.sleep(_POLL_SECONDS)


def _table(results: list[Result]) -> str:
    columns = ("hostname", "MAC", "address")
    rows = [("port", "id", "line", *columns, "result")] + [
        (each.port, each.id, str(each.line or ""), *(each.settings.get(name, "") for name in columns), each.outcome)
        for each in results
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
