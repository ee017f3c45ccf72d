"""The board's side of `tcpboard flash`: list, write and remove files."""

import binascii
import hashlib
import os

PARTIAL = "tcpboard.part"


def digests(path: str) -> "dict[str, str]":
    """Return the start of the SHA-256 of the file at `path`, or of every file below it."""
    try:
        is_folder = os.stat(path)[0] & 0x4000
    except OSError:
        return {}
    found = {}
    if is_folder:
        for name in os.listdir(path):
            found.update(digests(path + "/" + name))
    else:
        digest = hashlib.sha256()
        with open(path, "rb") as file:
            while block := file.read(1024):
                digest.update(block)
        found[path] = binascii.hexlify(digest.digest()[:8]).decode()
    return found


def append(encoded: bytes, first: bool) -> None:
    with open(PARTIAL, "wb" if first else "ab") as file:
        file.write(binascii.a2b_base64(encoded))


def commit(path: str, digest: str) -> None:
    """Put the received file in place in one step, so that a pulled cable never leaves half of one."""
    if digests(PARTIAL)[PARTIAL] != digest:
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
