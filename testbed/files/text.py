"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from testbed.errors import InputError

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, where a file's first bytes declare one."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def read_text(path: Path) -> str:
    """Decode UTF-8, or what a byte-order mark declares; every line end becomes LF."""
    raw = read_bytes(path)
    encoding = marked_encoding(raw) or "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
