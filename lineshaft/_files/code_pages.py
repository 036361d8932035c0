"""Finding the encoding of a text file that does not state it."""

import codecs
import re
from collections.abc import Iterable

from lineshaft._files.text import unicode_form

#: In order of likelihood, where several make sense of the same bytes.
_USUAL = ("cp1252", "cp932", "gb18030", "cp949", "cp850")
_OTHERS = ("big5", "euc-jp", "cp866", "cp874", *(f"cp{page}" for page in (1250, 1251, 1253)))
_OTHERS += tuple(f"cp{page}" for page in range(1254, 1258))
#: The signs of units, and the letters that Western and Central Europe have in the same place.
_PLAIN = re.compile("(?:[\0-\x7f]|[°º℃µμΩ²³±·‰€–\xa0äöüÄÖÜßé]{1,3}(?![^\0-\x7f]))*+")
_SAMPLE_BYTES = 20_000


def detect(blocks: Iterable[bytes]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    decoder, sample, valid = codecs.getincrementaldecoder("utf-8")(), b"", True
    for index, block in enumerate(blocks):
        if index == 0 and (form := unicode_form(block)) != "utf-8":
            return form, False
        try:
            if valid:
                decoder.decode(block)
        except UnicodeDecodeError:
            valid = False
        if not valid and not block.isascii():
            # No encoding has these bytes within a character.
            cells = dict.fromkeys(re.split(b'[\t\r\n",;]', block)[:-1] or [block])
            sample += b" ".join(cell for cell in cells if not cell.isascii()) + b" "
            if len(sample) > _SAMPLE_BYTES:
                break
    return ("utf-8", False) if valid else (_guess(sample), True)


def _guess(sample: bytes) -> str:
    # Statistics need more than the one degree sign that many files have.
    for encoding in _USUAL:
        if _PLAIN.fullmatch(sample[:_SAMPLE_BYTES].decode(encoding, "replace")):
            return encoding
    import chardet

    found = chardet.detect(sample, include_encodings=_USUAL + _OTHERS)["encoding"]
    return codecs.lookup(found or _USUAL[0]).name
