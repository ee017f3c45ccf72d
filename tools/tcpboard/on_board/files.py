"""The board's side of `tcpboard flash`: list, write and remove files."""

import binascii
import hashlib
import io
import os

import deflate

PARTIAL = "tcpboard.part"


def digest_of(path: str) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(1024):
            digest.update(block)
    return digest.digest()[:8].hex()


def digests(path: str, mode: int = 0) -> "dict[str, str]":
    """Return the start of the SHA-256 of the file at `path`, or of every file below it."""
    try:
        mode = mode or os.stat(path)[0]
    except OSError:
        return {}
    if not mode & 0x4000:
        return {path: digest_of(path)}
    found = {}
    for entry in list(os.ilistdir(path)):
        found.update(digests(path + "/" + entry[0], entry[1]))
    return found


def piece(path: str, start: int, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(start)
        return file.read(size)


def append(packed: bytes, first: bool) -> None:
    with open(PARTIAL, "wb" if first else "ab") as file:
        file.write(deflate.DeflateIO(io.BytesIO(binascii.a2b_base64(packed))).read())


def commit(path: str, digest: str) -> None:
    """Put the received file in place in one step, so that a pulled cable never leaves half of one."""
    if digest_of(PARTIAL) != digest:
        raise ValueError("damaged in transit")
    parts = path.split("/")
    for depth in range(1, len(parts)):
        try:
            os.mkdir("/".join(parts[:depth]))
        except OSError:  # it exists; any other cause makes the rename fail too
            pass
    os.rename(PARTIAL, path)


def remove(path: str) -> None:
    """Remove a file, and the folders that this leaves empty."""
    os.remove(path)
    while (path := path.rpartition("/")[0]) and not os.listdir(path):
        os.rmdir(path)
