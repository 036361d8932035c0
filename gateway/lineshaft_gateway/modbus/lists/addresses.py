"""The table and the address of each row."""

import re

from lineshaft_gateway.modbus.lists.families import family
from lineshaft_gateway.modbus.lists.findings import Findings, LeftOutError, quoted
from lineshaft_gateway.modbus.lists.layout import Part, Row, table_named
from lineshaft_gateway.modbus.lists.notation import (
    BIT_TABLES,
    PREFIXES,
    Written,
    is_address,
    parse,
    table_of,
)
from lineshaft_gateway.modbus.lists.titles import meanings, words


class Addresses:
    def __init__(self, part: Part, found: Findings) -> None:
        self._part, self._found = part, found
        self._numbering = found.given.get("numbering")
        self.column = self._choose()
        self._written = self._read(self.column)
        self._tables = part.take_only("table", table_of, found)
        if self._tables is None:
            self._tables = self._partly_known_tables()
        self._bits = part.take("bit", lambda cell: re.fullmatch(r"(?i)(bit ?)?\d\d?", cell))
        self._check_tables()

    def settle(self) -> None:
        """Decides how the list counts, by all of its rows."""
        self._written = {row: self._written[row] for row in self._part.rows if row in self._written}
        if self._numbering is None:
            self._numbering = self._count()
        bits = {self._bit(row) for row in self._written}
        self._bits_from_one = 16 in bits and 0 not in bits

    def written(self, row: Row) -> Written | None:
        return self._written.get(row)

    def details(self, row: Row) -> tuple[str, str]:
        """The bit and the table, which tell rows of one address apart."""
        if row not in self._written:
            return "", ""
        bit = self._bit(row) if row[self._bits] else None
        return "" if bit is None else str(bit), self._table(row)

    def locate(self, row: Row) -> tuple[str, int, int | None]:
        """The table, the address on the wire and the bit."""
        if not (written := self.written(row)):
            cell = row[self.column]
            raise LeftOutError(f"{quoted(cell)} is no address." if cell else "it has no address.")
        if row[self._tables] and not table_of(row[self._tables]):
            raise LeftOutError(f"{quoted(row[self._tables])} is no table and no function code.")
        table, number = self._table(row), written.number
        if written.form == "prefixed":
            number -= self._numbering != 0
        elif written.form != "named" and self._numbering != "modicon":
            number -= self._numbering == 1
        elif written.form == "plain":
            if not written.modicon:
                raise LeftOutError("its address is no Modicon number.")
            # Function 3 often reads what a list numbers from 30001.
            table, number = table or written.modicon[0], written.modicon[1] - 1
        if not 0 <= number <= 0xFFFF:
            raise LeftOutError("its address lies outside a table, which holds 65536.")
        bit = self._bit(row)
        if bit is not None and self._bits_from_one:
            raise LeftOutError("the list's bits run to 16, and a register's from 0 to 15.")
        if row[self._bits] and bit is None:
            raise LeftOutError(f"{quoted(row[self._bits])} is not one bit.")
        if not table and self._tables is not None:
            paste = self._found.paste(table="holding")
            raise LeftOutError(f"it names no table, as other rows do. Give such rows one: {paste}")
        if not table:
            self._found.warn(
                self._part.line,
                "no table is named, so these are read as holding registers. "
                f"Confirm it, or say input: {self._found.paste(table='holding')}",
            )
        return table or "holding", number, bit

    def _table(self, row: Row) -> str:
        constant = "" if self._part.chosen("table") is not None else self._found.given.get("table")
        return (
            self._written[row].table
            or table_of(row[self._tables])
            or table_of(constant or "")
            or table_named(self._part.titles[self.column])
            or row.table
        )

    def _bit(self, row: Row) -> int | None:
        match = re.fullmatch(r"(?i)(?:bit ?)?(\d\d?)", row[self._bits])
        return int(match[1]) if match else self._written[row].bit

    def _partly_known_tables(self) -> int | None:
        """A row that says "Input" is no holding register, whatever words the other rows use."""
        for column in self._part.candidates("table"):
            cells = [cell for cell in self._part.cells(column) if not re.search(r"\d", cell)]
            if any(map(table_of, cells)) and not any(map(family, self._part.cells(column))):
                self._part.taken.add(column)
                return column
        return None

    def _check_tables(self) -> None:
        part, column = self._part, self._tables
        if column is None or part.chosen("table") is not None:
            return
        title = part.titles[column]
        if part.mostly(column, str.isdecimal) and not re.search("fun[ck]|fc|code", words(title)):
            raise self._found.error(
                part.line,
                f"in {quoted(title)}, 3 and 4 may be function codes or Modicon prefixes, which are "
                f"the other way round. For function codes: {self._found.paste(table=title)}",
            )

    def _choose(self) -> int:
        part, found = self._part, self._found
        columns = part.candidates("address", is_address)
        # "Registers" may be a length, and "Offset" is an address only for want of another.
        unique = [i for i in columns if 2 * len(set(part.cells(i))) > len(part.cells(i))]
        columns = unique or columns
        columns = [i for i in columns if "length" not in meanings(part.titles[i])] or columns
        if not columns:
            odd = (cell for i in part.candidates("address") for cell in part.cells(i))
            why = next(
                (f", and {quoted(cell)} is none" for cell in odd if not is_address(cell)), ""
            )
            paste = found.paste(address="TITLE")
            raise found.error(part.line, f"no column holds addresses{why}. Name it: {paste}")
        best = columns[0]
        for other in columns[1:]:
            if (better := self._better(best, other)) is not None:
                best = better
                part.taken.add(other)
            elif "offset" not in meanings(part.titles[other]):
                first, second = part.titles[best], part.titles[other]
                raise found.error(
                    part.line,
                    f"{quoted(first)} and {quoted(second)} give different addresses. "
                    f"Choose {found.paste(address=first)} or {found.paste(address=second)}",
                )
        part.taken.update([best, columns[0]])
        return best

    def _better(self, one: int, other: int) -> int | None:
        """Of two columns that count the same registers, the one that leaves no doubt."""
        ones, others = self._read(one), self._read(other)
        steps = {ones[row].number - others[row].number for row in ones.keys() & others.keys()}
        if steps == {0}:
            return other if all(each.form == "hex" for each in others.values()) else one
        low, high = (other, one) if max(steps, default=0) > 0 else (one, other)
        sizes = set(map(abs, steps))
        modicon = {prefix * size + 1 for prefix in PREFIXES for size in (10_000, 100_000)}
        if not sizes or not sizes <= modicon:
            return None
        if self._numbering is None:
            self._numbering = 0 if sizes == {1} else "modicon"
        return low if self._numbering == 0 else high

    def _read(self, column: int) -> dict[Row, Written]:
        part, found = self._part, self._found
        cells, title = part.cells(column), words(part.titles[column])
        is_hex = found.given.get("hex")
        if is_hex is None:
            is_hex = "hex" in title and not re.search("de[cz]", title.replace("hexade", ""))
            lettered = [cell for cell in cells if is_address(cell) and not parse(cell)]
            if lettered and not is_hex:
                if len(lettered) < 2 or any(cell.lower().startswith("0x") for cell in cells):
                    raise found.error(
                        next(row.line for row in part.rows if row[column] == lettered[0]),
                        f"{quoted(lettered[0])} is hexadecimal, and other addresses may not be. "
                        f"Choose {found.paste(hex=True)} or {found.paste(hex=False)}",
                    )
                is_hex = True
        read = {row: written for row in part.rows if (written := parse(row[column], is_hex))}
        if any(each.form == "prefixed" for each in read.values()):
            for row in read:  # beside "4x0001", "0x0010" is the tenth coil
                if match := re.fullmatch(r"0[xX](\d{1,9})", row[column]):
                    read[row] = Written(int(match[1]), "prefixed", "coil")
        if all(each.bit == 0 for each in read.values()):  # a program wrote 7 as 7.0
            read = {row: Written(w.number, w.form, w.table) for row, w in read.items()}
        return read

    def _count(self) -> int | str:
        part, found = self._part, self._found
        title = words(part.titles[self.column])
        plain = {row: each for row, each in self._written.items() if each.form == "plain"}
        if re.search(r"\b1 based|base 1\b", title) and not self._like_modicon(plain):
            return 1
        if any(each.form == "prefixed" for each in self._written.values()):
            if any(each.number == 0 for each in self._written.values()):
                return 0
            if not plain:
                return 1
        if not plain or re.search(r"\b0 based|base 0\b|offset|pdu|physical|protocol", title):
            return 0
        if self._like_modicon(plain):
            return self._modicon(plain)
        if any(each.number == 0 or each.form == "hex" for each in self._written.values()):
            return 0
        row, lowest = min(plain.items(), key=lambda item: item[1].number)
        if self._tables is None and not re.search("ad+r|indirizzo", title):
            raise found.error(
                row.line,
                f"register {lowest.number} may have the address {lowest.number}, or "
                f"{lowest.number - 1} if the vendor counts from 1. "
                f"Choose {found.paste(numbering=0)} or {found.paste(numbering=1)}",
            )
        padded = all(each.digits == 4 for each in plain.values()) and lowest.number < 1000
        if padded and "hex" not in found.given:
            raise found.error(
                row.line,
                f"{quoted(row[self.column])} may be hexadecimal or decimal. "
                f"Choose {found.paste(hex=True)} or {found.paste(hex=False)}",
            )
        found.warn(
            part.line,
            "the addresses are sent as they are written. "
            f"Confirm it, or say 1 if the vendor counts from 1: {found.paste(numbering=0)}",
        )
        return 0

    @staticmethod
    def _like_modicon(plain: dict[Row, Written]) -> bool:
        # A spreadsheet drops the zeros of coil 00001, so small numbers say nothing against it.
        large = [each.modicon for each in plain.values() if each.number >= 10_000]
        registers = sum(each is not None and each[0] not in BIT_TABLES for each in large)
        return registers > 0 and 2 * large.count(None) < len(large)

    def _modicon(self, plain: dict[Row, Written]) -> str:
        """Many inverters and meters have registers whose very address is 30775 or 40001."""
        part, found = self._part, self._found
        if "modicon" in words(part.titles[self.column]):
            return "modicon"
        row, sample = next(item for item in plain.items() if item[1].number >= 30_000)
        access = part.take("access")
        fixed_point = any(cell.startswith("FIX") for each in plain for cell in each.cells)
        split = {each: written.modicon or ("", 0) for each, written in plain.items()}
        against = fixed_point or any(
            number == 0
            or self._table(each) not in ("", table)
            or (table == "input" and re.fullmatch(r"(?i)r?/?wo?|read.?write", each[access]))
            or (table == "coil" and not self._table(each) and plain[each].digits < 5)
            for each, (table, number) in split.items()
        )
        if not against and sample.number > 0xFFFF:
            return "modicon"
        table, number = split[row]
        meaning = f"{table}:{number - 1}" if number else "nothing"
        if against or min(number for _, number in split.values()) > 1000:
            raise found.error(
                row.line,
                f"{sample.number} may be a Modicon number, which means {meaning}, or the address "
                f"itself. Choose {found.paste(numbering='modicon')} or {found.paste(numbering=0)}",
            )
        found.warn(
            part.line,
            f"{sample.number} is read as a Modicon number, which means {meaning}. "
            f"Confirm it, or say 0 if it is the address itself: {found.paste(numbering='modicon')}",
        )
        return "modicon"
