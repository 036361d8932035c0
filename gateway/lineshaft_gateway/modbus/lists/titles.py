"""What vendors call their columns, in English and German, with some French and Italian."""

import re
import unicodedata
from functools import lru_cache

_OWNER = r"(?:(?:register|reg|signal|parameter|variable|point|data ?point|data|tag|value|item) ?)?"
_STYLE = r"(?:hex|hexadecimal|hexadezimal|dec|dez|decimal|dezimal|[01] based|base [01]|in)"

#: For each meaning, the better titles first.
_TITLES = {
    "address": [
        rf"(?:{_STYLE} )?(?:(?:start|starting|first|register|reg|physical|logical|modicon|plc|pdu|"
        r"protocol|data|holding|input|coil|relative|absolute|parameter) ?)*"
        r"(?:address|addr|adress|adresse|adr|add|indirizzo|registers?|reg|registre|registro|coil)"
        rf"(?: ?(?:no|nr|number|nummer|num|id|index|offset|start))?(?: {_STYLE})*",
        rf"at|modicon|start|{_STYLE}",
        r"(?:address |register )?offset",
    ],
    "name": [
        rf"{_OWNER}name",
        r"title|label|bezeichnung|benennung|designation|nom|nome",
        r"signal|parameter|variable|tag|point|data ?point|datenpunkt|quantity|measurand|"
        r"measurement|messwert|messgrosse|item",
        rf"{_OWNER}description|desc|beschreibung|descrizione|meaning|bedeutung|content|inhalt",
        r".* name|(?:parameter|variable|description) .*|function|funktion|value|text",
    ],
    "description": [
        rf"{_OWNER}description|desc|beschreibung|descrizione|meaning|bedeutung",
        r"details?|notes?|remarks?|comments?|bemerkung(?:en)?|kommentar|hinweis",
    ],
    "type": [r".*(?:type|typ|tipo|format|formato)|size of variable|encoding|coding|size"],
    "table": [
        r".*(?:table|tabelle|type|typ|area|bereich|function|funktion|code|codes)|"
        r"fc|fc read|read fc|func|register|registerart|object|kind"
    ],
    "length": [
        r"(?:(?:data|register|reg|word|byte) ?)?(?:length|len|size|count|cnt|lange|grosse)"
        r"(?: in \w+| words| bytes| registers)?|quantity|qty|anzahl|words?|bytes?|bits|regs|"
        r"registers|(?:number|no|num|anzahl)(?: of)?(?: \w+)? (?:registers?|regs?|words|bytes)"
    ],
    "bit": [r"bit(?: ?(?:no|nr|number|nummer|position|pos|index|offset))?"],
    "unit": [
        r"(?:eng |engineering |physical |dbus |data )?units?(?: of measure(?:ment)?)?|uom|"
        r"(?:mass)?einheit|unite|unita"
    ],
    "enum": [r"enum|enumeration|states|options|mapping|value (?:map|list)|values|werte"],
    "order": [r"(?:(?:byte|word) ?)?order|endianness|(?:byte|wort) ?reihenfolge"],
    "offset": [r"(?:value )?offset"],
    "scale": [r".*(?:multipl|resolution|auflosung|risoluzione).*|transform|lsb|res"],
    "divisor": [r".*(?:divisor|divider|division|divide|teiler|diviseur).*"],
    "decimals": [
        r"decimals|decimal (?:places?|points?|digits)|precision|(?:nach)?kommastellen|"
        r"dezimalstellen"
    ],
    "exponent": [r"exponent|power of (?:10|ten)"],
    # The columns below have no key in `columns`.
    "factor": [r"(?!full ).*(?:scal|skal|factor|faktor|gain|coef|koef|ratio\b|weight).*|sf"],
    "sign": [r"sign|signed|signedness|signed unsigned|vorzeichen"],
    "range": [r"(?:value |data |setting )?range|(?:werte)?bereich"],
    "limit": [r".*(?:min|max|default|range|poll|interval|rate|version|example|value).*"],
    "access": [r"access|r ?w|read write|writable|writeable|zugriff"],
    "slave": [r"(?:slave|unit|server|station) ?(?:id|address|addr)|slave"],
    "owner": [r"(?:.* )?service(?: name)?|device|model|product|gerat"],
}
_PATTERNS = {meaning: list(map(re.compile, titles)) for meaning, titles in _TITLES.items()}


def words(text: str) -> str:
    """In lower case and without accents or punctuation: "Größe_inBytes" is "grosse in bytes"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


@lru_cache(4096)
def meanings(title: str) -> dict[str, int]:
    """What a title may mean, each with its rank."""
    if len(title) > 80:
        return {}
    bare = words(re.sub(r"[(\[].*?[)\]]", " ", title)).replace("modbus", "").strip()
    bare = " ".join(bare.split())
    return {
        meaning: ranks[0]
        for meaning, patterns in _PATTERNS.items()
        if (ranks := [i for i, pattern in enumerate(patterns) if pattern.fullmatch(bare)])
    }
