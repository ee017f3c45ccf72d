"""Text that users have saved, with any editor or shell."""

import codecs
import os
import shutil
import uuid
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _mark_and_encoding(data: bytes) -> tuple[bytes, str]:
    """Windows PowerShell saves UTF-16, with or without a mark."""
    unmarked = "utf-8" if b"\0" not in data[:2] else "utf-16-le" if data[0] else "utf-16-be"
    return next((each for each in _MARKS if data.startswith(each[0])), (b"", unmarked))


def decode(data: bytes) -> str:
    """Return the text, with Unix line ends.

    What the tools read in such files is ASCII, so the letters of a legacy code page may be replaced.
    """
    mark, encoding = _mark_and_encoding(data)
    return data.removeprefix(mark).decode(encoding, errors="replace").replace("\r\n", "\n")


class Editable:
    """A file's text, to be saved again with its encoding, its line ends and any letters of a legacy code page."""

    def __init__(self, data: bytes) -> None:
        self._mark, self._encoding = _mark_and_encoding(data)
        self.text = data.removeprefix(self._mark).decode(self._encoding, errors="surrogateescape")

    def encode(self, text: str) -> bytes:
        return self._mark + text.encode(self._encoding, errors="surrogateescape")


def replace(path: Path, content: bytes) -> None:
    """Give a file that exists new content. A crash or a power cut leaves the old or the new."""
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        path.open("ab").close()  # a rename would get round a file that is read-only
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
