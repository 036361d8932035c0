"""Reading a text file however it was saved."""

import codecs
import re
from pathlib import Path

from lineshaft._errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(file: Path, limit: int, legacy: str | None = None) -> str:
    """The text, with plain line ends.

    Bytes that are no Unicode are read in the code page `legacy`. Without one they are refused,
    since nothing in a file tells which code page it uses.
    """
    try:
        with file.open("rb") as stream:
            raw = stream.read(limit + 1)
    except OSError as error:
        raise FileError(f"{file}: cannot be read: {error.strerror}.") from None
    if len(raw) > limit:
        raise FileError(f"{file}: is larger than the limit of {limit >> 20} MB.")
    try:
        text = raw.decode(unicode_form(raw))
    except UnicodeDecodeError as error:
        if legacy is None:
            line = len(raw[: error.start + 1].splitlines())
            raise FileError(
                f"{file}:{line}: the byte 0x{raw[error.start]:02X} is not UTF-8. "
                "Save the file with the encoding UTF-8."
            ) from None
        text = raw.decode(legacy, errors="replace")
    if "\0" in text:
        raise FileError(f"{file}: is not a text file.")
    # Old Windows programs end a file with Ctrl-Z.
    return re.sub("\r+\n?", "\n", text.lstrip("\ufeff")).removesuffix("\x1a")


def unicode_form(raw: bytes) -> str:
    """By the mark or the zeros at the start of a file."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and (start := raw[:200]).count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return encoding
