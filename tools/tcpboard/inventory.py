"""An inventory: a table of boards as a spreadsheet saves it, in which `flash` records each board's unique id."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from . import text_files
from .errors import ToolError
from .own_settings import Changes

_DELIMITERS = ",;\t"
_HEADINGS = {  # without spaces and punctuation
    "id": "id uid uniqueid boardid",
    "hostname": "hostname host name",
    "mac": "mac macaddress",
    "address": "address ip ipaddress ipv4 ipv4address",
    "mask": "mask netmask subnetmask prefix prefixlength",
    "gateway": "gateway defaultgateway router",
    "dns": "dns dnsserver",
}
_IDENTITY = ("hostname", "mac", "address")
_CURE = "docs/shipping.md describes an inventory. No board was touched."


@dataclass(frozen=True)
class _Record:
    line: int
    text: str  # as it stands in the file, with its line end
    cells: list[str]


@dataclass(frozen=True)
class Row:
    line: int
    id: str  # "" while no board has the row
    changes: Changes


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _records(text: str, delimiter: str) -> list[_Record]:
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records, start = [], 0
    for cells in reader:
        records.append(_Record(start + 1, "".join(lines[start : reader.line_num]), cells))
        start = reader.line_num
    return records


def _columns(cells: list[str]) -> dict[str, int]:
    """Where two headings could mean one setting, as "Name" and "Hostname" do, the more exact one does."""
    headings = list(map(_plain, cells))
    found = {name: [each for each in known.split() if each in headings] for name, known in _HEADINGS.items()}
    return {name: headings.index(spellings[0]) for name, spellings in found.items() if spellings}


class Inventory:
    """`gateway` and `dns` serve the rows with an address that name none."""

    def __init__(self, path: Path, gateway: str | None = None, dns: str | None = None) -> None:
        self.path = path
        self._defaults = {"gateway": gateway, "dns": dns}
        self.load()

    def load(self) -> None:
        try:
            self._text = text_files.Editable(self.path.read_bytes())
            self._find_header()
        except OSError as error:
            raise ToolError(f"Cannot read {self.path}: {error.strerror}.", "Check the inventory's path.") from None
        except (csv.Error, UnicodeError) as error:
            raise ToolError(f"{self.path} is not a table of text: {error}.", "Save it as CSV.") from None
        self.rows = [row for record in self._records[self._header_at + 1 :] if (row := self._row(record))]
        if not self.rows:
            raise ToolError(f"{self.path} lists no board.", _CURE)
        self._refuse_duplicates()

    def _find_header(self) -> None:
        """It is the line that names the most settings, so a title or a `sep=;` may come before it."""
        tables = {delimiter: _records(self._text.text, delimiter) for delimiter in _DELIMITERS}
        candidates = [
            (len(columns), -index, delimiter)
            for delimiter, records in tables.items()
            for index, record in enumerate(records)
            if (columns := _columns(record.cells)).keys() & _IDENTITY
        ]
        if not candidates:
            raise ToolError(f"{self.path} has no column named hostname, mac or address.", f"Save it as CSV. {_CURE}")
        _, index, self._delimiter = max(candidates, key=lambda candidate: candidate[:2])
        self._records, self._header_at = tables[self._delimiter], -index
        header = self._records[self._header_at]
        self._columns = _columns(header.cells)
        headings = list(map(_plain, header.cells))
        for index in self._columns.values():
            if headings.count(headings[index]) > 1:
                raise self._refusal(header.line, f"there are two columns named {header.cells[index]}")

    def _refusal(self, line: int, reason: object) -> ToolError:
        return ToolError(f"{self.path}, line {line}: {reason}.", _CURE)

    def _row(self, record: _Record) -> Row | None:
        cells = record.cells
        typed = {name: cells[index].strip() if index < len(cells) else "" for name, index in self._columns.items()}
        if not any(typed.get(name) for name in ("id", *_IDENTITY)):
            return None
        if any(cell.strip() for cell in cells[len(self._records[self._header_at].cells) :]):
            raise self._refusal(record.line, "it has more cells than there are headings")
        board_id = re.sub(r"[-: ]", "", typed.pop("id", "")).lower()
        if not re.fullmatch(r"([0-9a-f]{2})*", board_id):
            raise self._refusal(
                record.line, f"{board_id!r} is not a unique id; leave the cell empty, and format it as text"
            )
        mask = typed.pop("mask", "").lstrip("/")
        is_fixed = typed.get("address", "").lower() not in ("", "dhcp", "none")
        if is_fixed and mask and "/" not in typed["address"]:
            typed["address"] += f"/{mask}"
        values: dict[str, str | None] = dict(typed)
        if is_fixed:  # the row says all, whatever the board had before
            values["gateway"] = typed.get("gateway") or self._defaults["gateway"] or ""
            values["dns"] = typed.get("dns") or self._defaults["dns"] or values["gateway"]
        else:  # a sheet may have them filled down over the rows for DHCP
            values["gateway"] = values["dns"] = None
        try:
            return Row(record.line, board_id, Changes.read(None, **values))
        except ValueError as error:
            raise self._refusal(record.line, error) from None

    def _refuse_duplicates(self) -> None:
        first: dict[tuple[str, str], int] = {}
        for row in self.rows:
            address = (row.changes.address or "").partition("/")[0]
            values = {"id": row.id, "hostname": row.changes.hostname, "MAC": row.changes.mac, "address": address}
            for name, value in values.items():
                if value and (line := first.setdefault((name, value.lower()), row.line)) != row.line:
                    raise self._refusal(row.line, f"the {name} {value} is also on line {line}")

    def take(self, board_id: str) -> Row:
        """Return the board's row. If it has none, record it in the first free one."""
        self.load()  # someone may have saved it meanwhile
        if not any(row.id == board_id for row in self.rows):
            if not (free := next((row for row in self.rows if not row.id), None)):
                raise ToolError(f"{self.path} has no free row for the board {board_id}.", "Add a row for it.")
            self._save(self._with_id(free.line, board_id))
            self.load()
        return next(row for row in self.rows if row.id == board_id)

    def _with_id(self, line: int, board_id: str) -> str:
        """Return the file's text. Every other line stays as it is, but that the header may gain a column."""
        header = self._records[self._header_at]
        column = self._columns.get("id", len(header.cells))
        cells = {line: board_id} | ({} if "id" in self._columns else {header.line: "id"})
        return "".join(
            self._with_cell(record, column, cells[record.line]) if record.line in cells else record.text
            for record in self._records
        )

    def _with_cell(self, record: _Record, column: int, value: str) -> str:
        cells = record.cells + [""] * (column + 1 - len(record.cells))
        cells[column] = value
        text = io.StringIO()
        csv.writer(text, delimiter=self._delimiter).writerow(cells)
        return text.getvalue().removesuffix("\r\n") + record.text[len(record.text.rstrip("\r\n")) :]

    def _save(self, text: str) -> None:
        try:
            text_files.replace(self.path.resolve(), self._text.encode(text))
        except OSError as error:
            raise ToolError(
                f"Cannot record the board's id in {self.path}: {error.strerror}.",
                "Close it in the spreadsheet, and check that you may write to it. The board is as it was.",
            ) from None
