"""Board files: the ones in boards/, and the ones that people type."""

import dataclasses

import pytest

from tcpboard import boards, paths
from tcpboard.errors import ToolError

PICO = (paths.BOARDS / "w5500_evb_pico.py").read_text()


def parse(text, encoding="utf-8"):
    return boards.parse(text.encode(encoding), "w5500_evb_pico.py")


def test_the_evb_pico_has_its_makers_pins():
    board = boards.load("w5500_evb_pico")
    assert (board.spi, board.baudrate, board.architecture) == (0, 24_000_000, "armv6m")
    assert (board.miso, board.cs, board.sck, board.mosi, board.reset, board.interrupt) == (16, 17, 18, 19, 20, 21)


@pytest.mark.parametrize("name", boards.names())
def test_a_shipped_board_is_complete_and_documented(name):
    board = boards.load(name)
    assert boards.parse(board.source.encode(), name) == board
    assert boards.chip_family(board.chip)
    pins = " | ".join(str(getattr(board, pin.lower())) for pin in boards.PINS)
    row = f"| `{name}` | {board.title} | {board.spi} | {board.baudrate // 10**6} | {pins} |"
    assert row in (paths.ROOT / "docs/boards.md").read_text()
    assert "IFCONFIG" not in (paths.BOARDS / f"{name}.py").read_text()


def test_a_name_may_be_typed_as_on_the_box():
    assert boards.load("W5500-EVB-Pico") == boards.load("w5500_evb_pico")


def test_a_wrong_name_gets_the_nearest_and_the_list():
    with pytest.raises(ToolError, match="Did you mean w5500_evb_pico\\?(.|\n)*esp32_c3"):
        boards.load("w5500_evb_pic")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ToolError, match="Cannot read .*mine.py: No such file"):
        boards.load(str(tmp_path / "mine.py"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_an_editor_saves_it(encoding, newline):
    assert parse((PICO + "# 25 °C\n").replace("\n", newline), encoding) == parse(PICO)


def test_a_name_and_a_mac():
    board = parse(PICO + 'HOSTNAME = "Hall.local"\nMAC = "02-00-00-00-00-0A"\n')
    assert (board.hostname, board.mac) == ("Hall", "02:00:00:00:00:0a")
    assert parse(board.source) == board


def test_reset_and_interrupt_are_optional():
    text = PICO.replace("RESET = 20\n", "").replace("INTERRUPT = 21", "INTERRUPT = None")
    assert parse(text) == dataclasses.replace(parse(PICO), reset=None, interrupt=None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CS = 17", "", "does not set CS"),
        ("CS = 17", "CS = 17\nRESIDENT = 'no'", "RESIDENT is 'no'.\nIt must be True, False or None"),
        ("CS = 17", "CS = 17\nHOSTNAME = 'hall 3'", "HOSTNAME is 'hall 3'.\nIt must be 1-63 letters"),
        ("CS = 17", "CS = 17\nMAC = '03:00:00:00:00:01'", "with an even first byte"),
        ("CS = 17", "CS = None", "line 11: CS is None.\nIt must be a GPIO number"),
        ("CS = 17", "CS = GP17", "CS is GP17"),
        ("CS = 17", 'CS = "17"', "CS is '17'"),
        ("CS = 17", "CS = True", "CS is True"),
        ("CS = 17", "CS = 18", "CS and SCK are both GPIO 18"),
        ("CS = 17", "CS = 17\nCS = 13", "line 12: CS is set twice"),
        ("CS = 17", "CS: 17", "line 11: expected NAME = value"),
        ("CS = 17", "CS 17", "line 11: invalid syntax"),
        ("CS = 17", "CS = print('ran')", "CS is print"),
        ("INTERRUPT", "INT", "no setting INT.\nThe settings are CHIP"),
        ("24_000_000", "24", "BAUDRATE is 24.\nIt must be a whole number of hertz"),
        ("24_000_000", "24,000,000", r"BAUDRATE is \(24, 0, 0\)"),
        ("armv6m", "arm", "It must be one of 'armv6m'"),
        ("CS = 17", "CS = 17\nIFCONFIG = '192.0.2.2'", "It must be four addresses"),
        ("CS = 17", "CS = 17\nIFCONFIG = '192.0.2.2', '255.0.255.0', '0.0.0.0', '0.0.0.0'", "four addresses"),
    ],
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(ToolError, match=message):
        parse(PICO.replace(old, new))


@pytest.mark.parametrize(
    ("machine", "family"),
    [
        ("Raspberry Pi Pico with RP2040", "RP2"),
        ("Raspberry Pi Pico2 with RP2350-RISCV", "RP2"),
        ("Generic ESP32 module with ESP32", "ESP32"),
        ("TinyPICO with ESP32-PICO-D4", "ESP32"),
        ("Generic ESP32S3 module with ESP32S3", "ESP32S3"),
        ("Arduino Nano ESP32 with ESP32-S3-FN8", "ESP32S3"),
        ("LOLIN_C3_MINI with ESP32-C3FH4", "ESP32C3"),
        ("PYBv1.1 with STM32F405RG", None),
    ],
)
def test_chip_families(machine, family):
    assert boards.chip_family(machine) == family
