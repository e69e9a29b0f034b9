"""Turns a text file's bytes into text, however it was saved."""

import codecs
from pathlib import Path

from bgn_jax.io.limits import MAX_FILE_BYTES

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encodings(data: bytes, declared: str | None) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return [encoding]
    # Digits are ASCII in every legacy code page, so a wrong guess can garble only a name.
    return ["utf-8", *([declared] if declared else []), "cp1252", "latin-1"]


def decode(data: bytes, declared: str | None = None) -> str:
    """The text, with \\n for every line end and without byte-order marks."""
    for encoding in _encodings(data, declared):
        try:
            text = data.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            continue
        if "\0" not in text:
            return (
                text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            )
    raise ValueError("This is not a text file, or it is cut short. Save it as UTF-8 text or CSV.")


def read_bytes(path: Path) -> bytes:
    # A pipe has no size to check beforehand.
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"The input is past the limit of {MAX_FILE_BYTES // 2**20} MiB. Split it.")
    return data
