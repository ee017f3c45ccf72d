"""What the emulator is given: firmware images, files and control words. The board itself is tested in board/."""

import re
import struct

import pytest
from littlefs import LittleFS, UserContext

from tcpboard import paths
from tcpboard.emulator import control_words
from tcpboard.emulator.flash_image import FIRMWARE_BYTES, flash_image, read_firmware
from tcpboard.errors import ToolError

FIRMWARE = bytes(range(256)) + struct.pack("<I", 0x20042000) + bytes(range(252))


def uf2(image, start=0x10000000):
    blocks = (
        struct.pack("<4s8xII12x476s4x", b"UF2\n", start + at, 256, image[at : at + 256])
        for at in range(0, len(image), 256)
    )
    return b"".join(blocks)


@pytest.fixture
def image(tmp_path):
    def write(contents):
        (tmp_path / "image").write_bytes(contents)
        return tmp_path / "image"

    return write


def test_uf2_and_bin_give_the_same_flash(image):
    from_bin = flash_image(image(FIRMWARE), {})
    assert flash_image(image(uf2(FIRMWARE)), {}) == from_bin
    assert from_bin.startswith(FIRMWARE + b"\xff")
    assert len(from_bin) == 2 * 1024 * 1024


def test_files_are_in_the_file_system(image):
    flash = flash_image(image(FIRMWARE), {"lib/tcp/a.mpy": bytes(9000), "main.py": b"pass"})
    disk = LittleFS(UserContext(buffer=bytearray(flash[FIRMWARE_BYTES:])), block_size=4096, block_count=352)
    assert disk.stat("/lib/tcp/a.mpy").size == 9000
    assert sorted(disk.listdir("/")) == ["lib", "main.py"]


def test_too_many_files(image):
    with pytest.raises(ToolError, match="Cannot put big"):
        flash_image(image(FIRMWARE), {"big": bytes(1500 * 1024)})


@pytest.mark.parametrize(
    "contents",
    [b"", b"<html>" * 100, uf2(FIRMWARE)[:-1], uf2(FIRMWARE, 0x10FFFF00), FIRMWARE + bytes(FIRMWARE_BYTES)],
    ids=["empty", "web page", "cut short", "outside flash", "over the file system"],
)
def test_what_is_no_firmware_is_refused(image, contents):
    with pytest.raises(ToolError, match="not a MicroPython image"):
        read_firmware(image(contents))


def test_control_words():
    assert control_words.parse("loss 0.02\n") == ("loss", 0.02)
    assert control_words.parse("unplug") == ("unplug", 0)


@pytest.mark.parametrize("line", ["", "explode", "loss", "loss 2", "loss nan", "delay -1", "delay inf", "unplug 1"])
def test_bad_control_words(line):
    with pytest.raises(ToolError):
        control_words.parse(line)


def test_the_emulator_knows_every_word():
    source = (paths.PACKAGE / "emulator" / "main.mjs").read_text()
    assert set(re.findall(r"^  '([a-z0-9-]+)':", source.partition("QUERIES")[0], re.MULTILINE)) == set(
        control_words.WORDS
    )
