"""Inventory files: as spreadsheets save them, with the mistakes that people make in them, and with ids recorded."""

import os

import pytest

from tcpboard.errors import ToolError
from tcpboard.inventory import Inventory
from tcpboard.own_settings import Changes

PLAIN = """\
hostname,mac,address,gateway,id
logger-1,02:00:00:00:00:01,192.0.2.11/24,192.0.2.1,
logger-2,02:00:00:00:00:0a,,,
"""
ROWS = [
    Changes("logger-1", "02:00:00:00:00:01", "192.0.2.11/24", "192.0.2.1", "192.0.2.1"),
    Changes("logger-2", "02:00:00:00:00:0a", ""),
]
SAVED = {
    "plain": PLAIN.encode(),
    "semicolons": PLAIN.replace(",", ";").encode(),
    "tabs, in UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "a byte-order mark": PLAIN.encode("utf-8-sig"),
    "Windows line ends": PLAIN.replace("\n", "\r\n").encode(),
    "old Mac line ends": PLAIN.replace("\n", "\r").encode(),
    "no last line end": PLAIN.rstrip().encode(),
    "capitals": PLAIN.replace("hostname,mac,address", "Host Name,MAC Address,IP address").replace("0a", "0A").encode(),
    "empty rows": PLAIN.replace("\n", "\n,,,,\n\n").encode(),
    "dashes": PLAIN.replace(":", "-").encode(),
    "a MAC with dots": PLAIN.replace("02:00:00:00:00:01", "0200.0000.0001").encode(),
    "spaces": PLAIN.replace(",", " , ").encode(),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()).encode(),
    "a title": ("Loggers, hall 3\n\n" + PLAIN).encode(),
    "Excel's hint": ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
    "no column for ids": PLAIN.replace(",id", "").replace(",\n", "\n").encode(),
    "a mask apart": PLAIN.replace("address,", "address,netmask,").replace("/24", ",255.255.255.0").encode(),
    "notes, in a code page": PLAIN.replace("id\n", "id,Name\n")
    .replace("1,\n", '1,,"Küche, 2\nlinks"\n')
    .encode("cp1252"),
    "a gateway filled down": PLAIN.replace("0a,,,", "0a,DHCP,192.0.2.1,").encode(),
}


@pytest.fixture
def inventory(tmp_path):
    def inventory(content, **defaults):
        (tmp_path / "boards.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return Inventory(tmp_path / "boards.csv", **defaults)

    return inventory


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved_it_is_read_and_gains_only_the_ids(inventory, form):
    table = inventory(SAVED[form])
    assert [table.take(board).changes for board in ("e661aa", "e661bb", "e661aa")] == [*ROWS, ROWS[0]]
    assert [(row.id, row.changes) for row in Inventory(table.path).rows] == [("e661aa", ROWS[0]), ("e661bb", ROWS[1])]

    def letters(data):
        return bytes(byte for byte in data if byte not in b'\0,;\t" ')

    added = [b"e661aa", b"e661bb"] + [b"id"] * (form == "no column for ids")
    saved = letters(table.path.read_bytes())
    for word in added:
        saved = saved.replace(word, b"", 1)
    assert saved == letters(SAVED[form])
    assert os.listdir(table.path.parent) == ["boards.csv"]


def test_a_board_gets_the_row_with_its_id_before_any_free_one(inventory):
    table = inventory(PLAIN.replace("0a,,,", "0a,,,E6:61:BB"))
    before = table.path.read_bytes()
    assert table.take("e661bb").line == 3
    assert table.path.read_bytes() == before


def test_what_was_saved_meanwhile_is_not_lost(inventory):
    table = inventory(PLAIN)
    table.path.write_text(PLAIN + "logger-3,,,,\n")
    table.take("aa")
    assert table.path.read_text() == PLAIN.replace("2.1,", "2.1,aa") + "logger-3,,,,\n"


def test_no_free_row(inventory):
    table = inventory("hostname,id\nonly,aa\n")
    with pytest.raises(ToolError, match="no free row for the board bb"):
        table.take("bb")


def test_a_setting_with_no_column_is_left_as_the_board_has_it(inventory):
    assert inventory("name\nhall\n").rows[0].changes == Changes(hostname="hall")


def test_the_options_serve_the_rows_that_name_no_gateway_or_dns_server(inventory):
    table = inventory("ip,router\n192.0.2.5/24,\n192.0.2.6/24,192.0.2.254\n", gateway="192.0.2.1", dns="192.0.2.53")
    assert [(row.changes.gateway, row.changes.dns) for row in table.rows] == [
        ("192.0.2.1", "192.0.2.53"),
        ("192.0.2.254", "192.0.2.53"),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("LOGGER-1.local,,,,", "line 5: the hostname LOGGER-1 is also on line 2"),
        ("x,02-00-00-00-00-0A,,,", "line 5: the MAC 02:00:00:00:00:0a is also on line 3"),
        ("x,,192.0.2.11/25,,", "line 5: the address 192.0.2.11 is also on line 2"),
        ("x,,,,aa\ny,,,,AA", "line 6: the id aa is also on line 5"),
        ("x,,,,6.61E+15", "line 5: '6.61e.15' is not a unique id"),
        ("logger 3,,,,", "line 5: the hostname 'logger 3' must be"),
        ("x,01:00:00:00:00:03,,,", "line 5: the MAC .* its first byte must be even"),
        ("x,2E+11,,,", "line 5: the MAC '2E.11' must be like"),
        ("x,,192.0.2.13,,", "line 5: the address 192.0.2.13 needs a prefix length"),
        ("x,,192.0.2.13/25,192.0.2.200,", "line 5: the gateway 192.0.2.200 must be another host"),
        ("x,,,,,192.0.2.13/24", "line 5: it has more cells than there are headings"),
        ("x;02:00:00:00:00:03;;;", "line 5: the hostname"),
    ],
)
def test_a_mistake_is_refused_with_its_line(inventory, row, message):
    with pytest.raises(ToolError, match=message):
        inventory(f"{PLAIN}\n{row}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has no column named hostname"),
        (b"logger-1,192.0.2.11/24\n", "has no column named hostname"),
        (b"PK\3\4\x14\0\xff\xfe", "Save it as CSV"),
        (b"\xff\xfeh\0\0\xd8", "Save it as CSV"),
        (b"hostname,mac\n", "lists no board"),
        (b"hostname,MAC,mac\na,,\n", "line 1: there are two columns named MAC"),
    ],
)
def test_what_is_no_inventory(inventory, content, message):
    with pytest.raises(ToolError, match=message):
        inventory(content)


def test_a_failed_save_leaves_the_file_whole(inventory, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    table = inventory(PLAIN)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ToolError, match="Cannot record the board's id .* No space"):
        table.take("aa")
    assert (table.path.read_text(), os.listdir(table.path.parent)) == (PLAIN, ["boards.csv"])


def test_a_link_and_the_permissions_are_kept(inventory, tmp_path):
    path = inventory(PLAIN).path
    path.chmod(0o640)
    (tmp_path / "link.csv").symlink_to(path)
    Inventory(tmp_path / "link.csv").take("aa")
    assert ("aa" in path.read_text(), path.stat().st_mode & 0o777) == (True, 0o640)
