"""Numbers as people write them."""

import re
import unicodedata
from decimal import Decimal

NUMBER = r"[-+]?(?:\d[\d.,']{0,24}|[.,]\d{1,20})(?:e[-+]?\d\d?)?|10 ?\^ ?[-+]?\d\d?"


def number(text: str, mark: str = "") -> Decimal | None:
    """With a decimal point or comma. "1,000" is a number only where `mark` tells which."""
    text = re.sub("[' ]", "", plain(text).lower())
    if not re.fullmatch(NUMBER, text, re.ASCII):
        return None
    if "^" in text:
        return Decimal(10) ** int(text.partition("^")[2])
    mark = decimal_mark(text) or mark
    if not mark and re.search("[.,]", text):
        return None
    text = text.replace("." if mark == "," else ",", "").replace(",", ".")
    return Decimal(text) if text.count(".") < 2 else None


def plain(text: str) -> str:
    text = re.sub(r"(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", text)
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def decimal_mark(text: str) -> str:
    """The decimal mark that a number shows."""
    marks: list[str] = re.findall("[.,]", text)
    if len(marks) > 1:
        return marks[-1] if marks[0] != marks[-1] else ",."[marks[0] == ","]
    return marks[0] if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text) else ""


def spelt(value: Decimal) -> str:
    return f"{value.normalize():f}"
