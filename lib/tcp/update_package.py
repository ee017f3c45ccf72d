"""Reading an update package from a stream, a kilobyte at a time. docs/shipping.md has the format."""

import binascii
import errno
import hashlib
import os
import sys

from micropython import const

from .core.errors import ENOSPC

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

_MAGIC = b"tcp-update "
_FORMAT = b"1 "
_SIZE_BYTES = const(6)  # of the index: five digits and a newline
_LONGEST_INDEX = const(8192)
_PIECE_BYTES = const(1024)
_HASH_BYTES = const(32)
_PACKAGES = "tcp", "tcp_status"
_NAME_LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789_."
_IS_FOLDER = const(0x4000)
_SPARE_BLOCKS = const(16)  # for the folders, and for replacing the pointer file
_LINK_BYTES = const(8)  # what littlefs keeps of each block for itself, on average

# What `tcpboard` builds for each number in sys.implementation._mpy
_ARCHITECTURES = "none x86 x64 armv6 armv6m armv6m armv6m armv7emsp armv7emsp xtensa xtensawin rv32imc"


def _hash_bytes(sha256: "str | bytes") -> bytes:
    try:
        digest = (
            sha256 if len(sha256) == _HASH_BYTES and isinstance(sha256, bytes) else binascii.unhexlify(sha256.strip())
        )
    except (ValueError, TypeError, AttributeError):
        digest = b""
    if len(digest) != _HASH_BYTES:
        raise ValueError("sha256 must be the 64 hex digits that tcpboard build printed")
    return digest


def _check_firmware(architecture: str, mpy_version: str) -> None:
    mpy = getattr(sys.implementation, "_mpy", 0)
    number, names = mpy >> 10 & 0xF, _ARCHITECTURES.split()
    own = names[number] if number < len(names) else "another"
    if architecture != own:
        raise ValueError(f"the package is for {architecture}, and this board is {own}")
    own = f"{mpy & 0xFF}.{mpy >> 8 & 3}"
    if mpy_version != own:
        raise ValueError(f"the package has .mpy version {mpy_version}, and this firmware loads {own}")


def _check_path(path: str) -> None:
    parts = path.split("/")
    if parts[0] not in _PACKAGES or len(parts) < 2 or any(p[:1] in ("", ".") or p.strip(_NAME_LETTERS) for p in parts):
        raise ValueError(f"the package names a path outside the library: {path!r}")


def _is_folder(path: str) -> bool:
    try:
        return os.stat(path)[0] & _IS_FOLDER != 0
    except OSError:
        return False


def _make_folders_for(path: str) -> None:
    folder = path.rpartition("/")[0]
    if not _is_folder(folder):
        _make_folders_for(folder)
        os.mkdir(folder)


class Package:
    """The constructor reads the index, and refuses a package that does not suit the board. It writes nothing."""

    def __init__(self, stream: "Any", sha256: "str | bytes", progress: "Callable[[int, int], object] | None") -> None:
        self.expected = _hash_bytes(sha256)
        self.stream = stream
        self.progress = progress
        self.hash = hashlib.sha256()
        self.buffer = memoryview(bytearray(_PIECE_BYTES))
        self.done = 0
        self.index = self._read_index()
        try:
            self.version, architecture, mpy_version = self.index[: self.index.index("\n")].split()
            self.total = self.done + sum(size for size, _ in self._files())
        except ValueError:
            raise ValueError("the package is damaged: its index cannot be read")
        _check_firmware(architecture, mpy_version)
        for _, path in self._files():
            _check_path(path)
        if " tcp/__init__.mpy\n" not in self.index:
            raise ValueError("the package has no library in it")

    def _piece(self, most: int) -> memoryview:
        """Read at least one byte."""
        piece = self.buffer[:most]
        if hasattr(self.stream, "readinto"):
            size = self.stream.readinto(piece)
        else:
            data = self.stream.read(len(piece))
            if size := None if data is None else len(data):
                piece[:size] = data
        if size is None:
            raise OSError(errno.EAGAIN, "the stream must block")
        if not size:
            raise ValueError(f"the package is cut short, after {self.done} bytes")
        self.done += size
        self.hash.update(piece[:size])
        return piece[:size]

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            data += self._piece(size - len(data))
        return data

    def _read_index(self) -> str:
        if self._read(len(_MAGIC)) != _MAGIC:
            raise ValueError("not an update package: make one with tcpboard build --package")
        if self._read(len(_FORMAT)) != _FORMAT:
            raise ValueError("the package has a newer format than this library reads")
        digits = self._read(_SIZE_BYTES).strip()
        index = self._read(int(digits)) if digits.isdigit() and int(digits) <= _LONGEST_INDEX else b""
        return index.decode() if index and max(index) < 0x80 else ""

    def _files(self) -> "Iterator[tuple[int, str]]":
        """Give each size and path. A list of them would take several times the index's heap."""
        end = self.index.index("\n")
        while end + 1 < len(self.index):
            start, end = end + 1, self.index.index("\n", end + 1)
            size, _, path = self.index[start:end].partition(" ")
            if not size.isdigit():
                raise ValueError
            yield int(size), path

    def _report(self) -> None:
        if self.progress:
            self.progress(self.done, self.total)

    def _remove(self, path: str, reporting: bool) -> None:
        if not _is_folder(path):
            return
        for name in os.listdir(path):
            if _is_folder(inner := path + "/" + name):
                self._remove(inner, reporting)
            else:
                os.remove(inner)
            if reporting:
                self._report()
        os.rmdir(path)

    def _check_room(self, home: str) -> None:
        block_bytes, _, _, _, free = os.statvfs(home)[:5]
        needed = _SPARE_BLOCKS + sum(size // (block_bytes - _LINK_BYTES) + 1 for size, _ in self._files())
        if free < needed:
            raise OSError(ENOSPC, f"the update needs {needed * block_bytes} bytes, and {free * block_bytes} are free")

    def _write(self, path: str, size: int) -> None:
        _make_folders_for(path)
        with open(path, "wb") as file:
            while size:
                piece = self._piece(size)
                if file.write(piece) != len(piece):
                    raise OSError(ENOSPC, "the flash is full")
                size -= len(piece)
                self._report()

    def unpack(self, home: str, slot: str) -> None:
        """Fill a slot, in place of what it has. If that fails, the slot is left empty."""
        folder = home + "/" + slot
        self._remove(folder, True)
        self._check_room(home)
        try:
            for size, path in self._files():
                self._write(folder + "/" + path, size)
            if self.hash.digest() != self.expected:
                raise ValueError("the package is damaged, or is another one: its SHA-256 differs")
        except BaseException:
            self._remove(folder, False)
            raise
