"""What turns a row's raw number into its value: scale, divisor and offset."""

import re
from collections import Counter
from decimal import Decimal

from lineshaft_gateway.modbus.lists.families import family
from lineshaft_gateway.modbus.lists.findings import Findings, LeftOutError, quoted
from lineshaft_gateway.modbus.lists.kinds import Types
from lineshaft_gateway.modbus.lists.layout import NONE, Part, Row, same
from lineshaft_gateway.modbus.lists.numbers import NUMBER, decimal_mark, number, plain, spelt
from lineshaft_gateway.modbus.lists.titles import meanings, words

KEYS = ("scale", "divisor", "decimals", "exponent")

_UNIT = r"[^\d\s.,=;:(*/^-][^\s=;]{0,11}"
#: Cells that say themselves which way they go.
_SPOKEN = {
    "scale": re.compile(rf"scale ?\( ?({NUMBER}) ?\)|[x*×] ?(0[.,]\d{{1,20}})"),
    "divisor": re.compile(rf"1? ?[/÷:] ?({NUMBER})(?: ?{_UNIT})?"),
}
_PLAIN = re.compile(rf"[x*×]? ?({NUMBER}) ?(?:[x×]|({_UNIT}))?", re.IGNORECASE)
#: SMA's formats, which are decimal places.
_FIXED = re.compile(r"FIX(\d)|TEMP")
#: Carlo Gavazzi's "Value weight: Volt*10" says what the register holds.
_WEIGHT = re.compile(r"value weight ?: ?([^*]{1,20}?) ?(?:\* ?(\d{1,9})\b.*)?", re.IGNORECASE)
_MOD10K = re.compile(r"mod10k ?(?:\( ?(true|false|) ?\))?", re.IGNORECASE)
_UNIT_FIRST = re.compile(r"([^\d\s=;]{1,8}?) ?([x*×/]) ?(10{1,9}|0[.,]0{0,8}1)")


class Factors:
    def __init__(self, part: Part, found: Findings, types: Types, units: int | None) -> None:
        self._part, self._found, self._types, self._units = part, found, types, units
        self._marks: dict[int | None, str] = {}
        self._ignored = same(found.given.get("scale", ""), NONE)
        self._columns = {
            key: column
            for key in KEYS
            if (column := part.take_only(key, lambda c: number(c, ".") or c, found)) is not None
        }
        if not self._ignored and all(part.chosen(key) in (None, units) for key in KEYS):
            self._recognise()
        if "decimals" not in found.given and len(self._columns) > 1:
            self._columns.pop("decimals", None)  # then they are for display
        if self._columns.keys() == {"scale", "divisor"}:
            pairs = [[self._size(row, i) for i in self._columns.values()] for row in part.rows]
            if all(pair[0] * pair[1] == 1 for pair in pairs):  # one says the other again
                del self._columns["divisor"]
        self._offsets = part.take("offset", lambda cell: number(cell, ".") is not None)
        offsets = part.cells(self._offsets)
        if self._offsets is not None and "offset" not in found.given and len(set(offsets)) > 2:
            title = part.titles[self._offsets]
            if len(set(offsets)) == len(part.rows):
                raise found.error(
                    part.line,
                    f"{quoted(title)} may be added to each value, or be an address. "
                    f"Choose {found.paste(offset=title)} or {found.paste(offset=NONE)}",
                )

    def _recognise(self) -> None:
        """Finds the columns whose titles do not say what to do with them."""
        part, found = self._part, self._found
        vague = part.candidates("factor")
        for i, title in enumerate(part.titles):
            cells = part.cells(i)
            if any(re.fullmatch(r"FIX\d", cell) or _WEIGHT.fullmatch(cell) for cell in cells):
                self._columns.setdefault("divisor", i)
                vague = [each for each in vague if each != i]
            elif not (i in part.taken or meanings(title) or self._columns or vague):
                # Powers of ten under a title that means nothing here.
                tens = all(re.fullmatch(r"10*|0[.,]0*1", cell) for cell in cells)
                vague = [i] * (tens and len(set(cells)) > 1)
        for column in vague:
            if (key := self._direction(column)) and self._columns.setdefault(key, column) != column:
                first, second = part.titles[self._columns[key]], part.titles[column]
                raise found.error(
                    part.line,
                    f"{quoted(first)} and {quoted(second)} may both be the {key}. "
                    f"Choose {found.paste(**{key: first})} or {found.paste(**{key: second})}",
                )

    def _size(self, row: Row, column: int) -> Decimal:
        match = _PLAIN.fullmatch(plain(row[column]))
        value = number(match[1], self._mark(column) or ".") if match else None
        return Decimal(1) if value is None else value

    def _direction(self, column: int) -> str | None:
        """For a title such as "Factor" or "Gain", which vendors use both ways."""
        part, found, title = self._part, self._found, self._part.titles[column]
        sizes = {
            row: size
            for row in part.rows
            if (size := self._size(row, column)) != 1
            and not any(each.fullmatch(row[column].lower()) for each in _SPOKEN.values())
        }
        if not sizes:
            return None if self._columns else "scale"
        small = all(0 < size < 1 for size in sizes.values())
        if small and re.fullmatch("scale|scaling|skalierung", words(title)):
            return "scale"
        if key := self._by_ranges(sizes):
            found.warn(
                part.line,
                f"{quoted(title)} is read as a {'multiplier' if key == 'scale' else key}, as the "
                f"ranges beside it show. Confirm it: {found.paste(**{key: title})}",
            )
            return key
        row = next((row for row, size in sizes.items() if size), next(iter(sizes)))
        powers = all(abs(size) < 10 and size % 1 == 0 for size in sizes.values())
        if powers and min(sizes.values()) <= 0:
            raise found.error(
                row.line,
                f"{quoted(row[column])} under {quoted(title)} may be a power of ten. "
                f"Choose {found.paste(exponent=title)} or {found.paste(scale=title)}",
            )
        size = sizes[row] or Decimal(1)
        raise found.error(
            row.line,
            f"{quoted(row[column])} under {quoted(title)} may multiply or divide. "
            f"If a raw 500 means {spelt(500 * size)}, use {found.paste(scale=title)}; "
            f"if it means {500 / float(size):.6g}, use {found.paste(divisor=title)}",
        )

    def _by_ranges(self, sizes: dict[Row, Decimal]) -> str | None:
        """A uint16 with the factor 10 that runs to 6553.5 was divided."""
        votes: Counter[str] = Counter()
        for column in self._part.candidates("range")[:1]:
            for row, size in sizes.items():
                name, bits = family(row[self._types.column]) or ("", 0)
                end = number(row[column].rpartition(" ")[2], self._mark(column) or ".")
                if end and size and bits and name in ("int", "uint"):
                    top = 2 ** (bits - (name == "int"))
                    for key, raw in (("scale", end / size), ("divisor", end * size)):
                        votes[key] += abs(raw / top - 1) < Decimal("0.001")
        (best, count), (_, other) = [*votes.most_common(), ("", 0), ("", 0)][:2]
        return best if count >= 3 and not other else None

    def _mark(self, column: int | None) -> str:
        if column not in self._marks:
            numbers = re.findall(r"\d*[.,][\d.,]*\d", " ".join(self._part.cells(column)))
            marks = set(map(decimal_mark, numbers)) - {""}
            self._marks[column] = marks.pop() if len(marks) == 1 else ""
        return self._marks[column]

    def _number(self, text: str, column: int | None) -> Decimal:
        if (value := number(text, self._mark(column))) is not None:
            return value
        if number(text, ".") is not None:
            raise LeftOutError(f"{quoted(text)} may have decimals or thousands. Write it without.")
        title = self._part.titles[column or 0]
        raise LeftOutError(f"{quoted(text)} under {quoted(title)} is no number.")

    def read(self, row: Row, kind: str) -> dict[str, str]:
        """Keys of a signal, among them the unit without any factor in it."""
        keys = {"unit": row[self._units]}
        if kind in ("bool", "string"):
            return keys
        factors = {"scale": Decimal(1), "divisor": Decimal(1)}
        for key, column in self._columns.items():
            if column != self._units and (step := self._step(row, key, column, kind, keys)):
                factors[step[0]] *= step[1]
        if step := self._in_unit(row, keys):
            if set(factors.values()) == {1}:
                factors[step[0]] = step[1]
            elif factors["scale"] / (factors["divisor"] or 1) != step[1] ** (
                1 if step[0] == "scale" else -1
            ):
                keys["unit"] = row[self._units]  # the scaled value counts such steps
        if not all(factors.values()):
            raise LeftOutError("its factor is 0.")
        keys |= {key: spelt(value) for key, value in factors.items() if value != 1}
        if row[self._offsets] and (offset := self._number(row[self._offsets], self._offsets)):
            keys["offset"] = spelt(offset)
        return keys

    def _step(
        self, row: Row, key: str, column: int, kind: str, keys: dict[str, str]
    ) -> tuple[str, Decimal] | None:
        cell = plain(row[column])
        if match := _MOD10K.fullmatch(cell):
            # VOLTTRON's transform, whose argument says that the low half comes first.
            keys |= {"type": "mod10k", "order": "CDAB" if same(match[1] or "", "true") else "ABCD"}
            return None
        if match := _FIXED.fullmatch(cell):
            return "divisor", Decimal(10) ** int(match[1] or 1)
        if match := _WEIGHT.fullmatch(cell):
            keys["unit"] = keys["unit"] or match[1]
            return "divisor", Decimal(match[2] or 1)
        title = self._part.titles[column]
        numeric = {*KEYS, "factor"} & meanings(title).keys() or key in self._found.given
        if not cell or not (numeric or (cell[0].isdigit() and not meanings(title))):
            return None
        for way, pattern in _SPOKEN.items():
            if match := pattern.fullmatch(cell.lower()):
                return way, self._number(match[match.lastindex or 1], column)
        match = _PLAIN.fullmatch(cell)
        value = self._number(match[1] if match else cell, column)
        if match and match[2]:
            keys["unit"] = match[2]
        if key in ("scale", "divisor"):
            shown = kind.startswith("float") and re.search("resol|auflos", words(title))
            return None if shown and key not in self._found.given else (key, value)
        if abs(value) > 30 or value % 1:
            raise LeftOutError(f"{quoted(cell)} under {quoted(title)} is no power of ten.")
        if key == "decimals" and kind.startswith("float"):
            return None
        if key == "decimals" and value and key not in self._found.given:
            self._found.warn(
                self._part.line,
                f"{quoted(title)} moves the point, so that 215 with 1 is 21.5. "
                f"Confirm it, or say none: {self._found.paste(decimals=title)}",
            )
        return "scale", Decimal(10) ** (value if key == "exponent" else -value)

    def _in_unit(self, row: Row, keys: dict[str, str]) -> tuple[str, Decimal] | None:
        """Such as "0.1 V", "1/10 °C" and "V/10"."""
        cell, column = row[self._units], self._units
        if column is None or self._ignored:
            return None
        if match := re.fullmatch(rf"1 ?/ ?(10+) ?({_UNIT})", cell):
            keys["unit"] = match[2]
            return "divisor", Decimal(match[1])
        if match := re.fullmatch(rf"[x*×]? ?({NUMBER})(?: ?({_UNIT}))?", cell):
            keys["unit"] = match[2] or ""
            return "scale", self._number(match[1], column)
        if not (match := _UNIT_FIRST.fullmatch(cell)):
            return None
        keys["unit"], size = match[1], self._number(match[3], column)
        if match[2] == "/" or size < 1:
            return "divisor" if match[2] == "/" else "scale", size
        for key in ("scale", "divisor"):
            if self._columns.get(key) == column:
                return key, size
        if any(self._size(row, other) != 1 for other in self._columns.values()):
            return "divisor", size
        title, found = self._part.titles[column], self._found
        raise found.error(
            row.line,
            f"the unit {quoted(cell)} may multiply or divide. If a raw 500 means "
            f"{spelt(500 * size)}, use {found.paste(scale=title)}; "
            f"if it means {spelt(500 / size)}, use {found.paste(divisor=title)}",
        )
