"""The contents of the emulated board's flash: a MicroPython image, and a file system with files already on it."""

import struct
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from .. import extras
from ..errors import ToolError

FLASH_START = 0x1000_0000
FLASH_BYTES = 2048 * 1024
# As in the RPI_PICO and W5500_EVB_PICO images, which keep their files at the end of flash.
FILE_SYSTEM_BYTES = 1408 * 1024
FIRMWARE_BYTES = FLASH_BYTES - FILE_SYSTEM_BYTES
ERASE_BYTES, PROGRAM_BYTES = 4096, 256
ERASED = b"\xff"

UF2_MAGIC = b"UF2\n"
UF2_BLOCK = struct.Struct("<12xII12x476s4x")  # address, size, payload
VECTOR_TABLE = 0x100  # after the second-stage boot loader; its first word is the stack pointer
RAM = range(0x2000_0000, 0x2004_2000 + 1)


def flash_image(firmware: Path, files: Mapping[str, bytes]) -> bytes:
    """Return the whole of flash. `files` maps a path on the board to its contents."""
    return read_firmware(firmware).ljust(FIRMWARE_BYTES, ERASED) + _file_system(files)


def read_firmware(path: Path) -> bytes:
    """Return a .uf2 or .bin image as it lies in flash."""
    try:
        image = path.read_bytes()
    except OSError as error:
        raise ToolError(f"Cannot read the firmware image {path}: {error.strerror}") from None
    if image.startswith(UF2_MAGIC):
        image = _from_uf2(image)
    stack_pointer = int.from_bytes(image[VECTOR_TABLE : VECTOR_TABLE + 4], "little")
    if stack_pointer not in RAM or len(image) > FIRMWARE_BYTES:
        raise ToolError(
            f"{path} is not a MicroPython image for an RP2040 without Wi-Fi.",
            "Download the .uf2 from https://micropython.org/download/RPI_PICO/",
        )
    return image


def _from_uf2(uf2: bytes) -> bytes:
    """Return nothing if the file is cut short, or reaches outside the firmware's part of flash."""
    if len(uf2) % UF2_BLOCK.size:
        return b""
    image = bytearray(ERASED * FIRMWARE_BYTES)
    for address, size, payload in UF2_BLOCK.iter_unpack(uf2):
        start = address - FLASH_START
        if size > len(payload) or not 0 <= start <= FIRMWARE_BYTES - size:
            return b""
        image[start : start + size] = payload[:size]
    return bytes(image)


def _file_system(files: Mapping[str, bytes]) -> bytes:
    extras.provide("emulator")
    from littlefs import LittleFS, LittleFSError

    disk = LittleFS(block_size=ERASE_BYTES, block_count=FILE_SYSTEM_BYTES // ERASE_BYTES, prog_size=PROGRAM_BYTES)
    try:
        for name, contents in files.items():
            path = PurePosixPath("/", name)
            disk.makedirs(str(path.parent), exist_ok=True)
            with disk.open(str(path), "wb") as file:
                file.write(contents)
    except LittleFSError as error:
        raise ToolError(f"Cannot put {name} on the emulated board's flash: {error}") from None
    return bytes(disk.context.buffer)
