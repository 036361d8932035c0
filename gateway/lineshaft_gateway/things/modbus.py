"""The Modbus binding (`modv:`), by W3C's WoT Modbus Binding Template."""

import re
from collections.abc import Sequence
from typing import Any

from lineshaft_gateway.modbus.registers import BIT_TABLES, WRITABLE_TABLES, Register
from lineshaft_gateway.things import schemas
from lineshaft_gateway.things.binding import Affordance, Binding
from lineshaft_gateway.things.draft import Draft, LeftOutError, keyword, mapping, normal, quoted
from lineshaft_gateway.things.forms import Form

#: By entity, by function, and by the function's code.
_TABLES = {
    name.lower(): table
    for table, names in {
        "coil": "Coil readCoil readCoils writeCoil writeSingleCoil writeMultipleCoils 1 5 15",
        "discrete": "DiscreteInput readDiscreteInput readDiscreteInputs 2",
        "holding": "HoldingRegister readHoldingRegisters writeSingleHoldingRegister "
        "writeMultipleHoldingRegisters 3 6 16",
        "input": "InputRegister readInputRegisters readInputRegister 4",
    }.items()
    for name in names.split()
}
_MODICON = {"discrete": "1", "input": "3", "holding": "4"}
#: Lineshaft's type and its registers, for the types of XML Schema that have a size.
_SIZED = {
    "boolean": ("bool", 1),
    "byte": ("int8", 1),
    "unsignedbyte": ("uint8", 1),
    "short": ("int16", 1),
    "unsignedshort": ("uint16", 1),
    "int": ("int32", 2),
    "unsignedint": ("uint32", 2),
    "long": ("int64", 4),
    "unsignedlong": ("uint64", 4),
    "float": ("float32", 2),
    "double": ("float64", 4),
}
#: By whether the most significant word, and the most significant byte, comes first.
_ORDERS = {
    (True, True): "ABCD",
    (False, True): "CDAB",
    (True, False): "BADC",
    (False, False): "DCBA",
}
#: node-wot has the order in the content type, as `byteSeq`.
_SEQUENCES = {
    "big_endian": "ABCD",
    "little_endian_byte_swap": "CDAB",
    "big_endian_byte_swap": "BADC",
    "little_endian": "DCBA",
}
#: How a value lies in its registers. The binding has both spellings of the first.
_LAYOUT = (
    *("zeroBasedAddressing", "zeroBaseAddressing"),
    *("type", "mostSignificantByte", "mostSignificantWord"),
)
_KNOWN = {
    *_LAYOUT,
    *("entity", "function", "unitID", "address", "quantity", "pollingTime", "timeout"),
    *("href", "op", "contentType", "contentCoding", "security", "scopes", "subprotocol"),
    *("response", "additionalResponses"),
}


class Modbus(Binding):
    def __init__(self, draft: Draft, forms: Sequence[Form]) -> None:
        super().__init__(draft, forms)
        unstated = [form for form in forms if _from_zero(form) is None]
        self._has_zero = any(_place(form)[1] == 0 for form in unstated)
        # A description must not make the gateway flood its device, or keep a value for long.
        for key, term in ("every", "pollingTime"), ("timeout", "timeout"):
            stated = [_number(f.terms[term]) for f in forms if f.terms.get(term) is not None]
            if None in stated:
                draft.note(None, f'a "modv:{term}" is no whole number, and has no effect')
            if longest := max(filter(None, stated), default=0):
                draft.keys[key] = f"{min(max(longest, 100), 60_000)}ms"

    @staticmethod
    def unit(form: Form) -> str:
        return f"/{_place(form)[0]}"

    @staticmethod
    def check(form: Form) -> None:
        _place(form)
        for term in _LAYOUT:
            if term != "type" and form.terms.get(term) is not None and _flag(form, term) is None:
                raise LeftOutError(f'"modv:{term}" is neither true nor false')

    def property(
        self, name: str, schema: Affordance, read: Form | None, write: Form | None
    ) -> None:
        form = read or write
        assert form
        keys = self._register(name, schema, form)
        self.draft.add("signals", name, keys, Register)
        if not read:
            self.draft.note(name, "described as write-only, but Modbus signals are also polled")
            return
        why = "no form writes it"
        with self.draft.leaving_out(name, "cannot be written"):
            if write and _alike(read, write):
                return
            if write:
                keys = self._register(f"{name}/set", schema, write)
                self.draft.add("signals", f"{name}/set", keys, Register)
                why = f"it is written in another way, through the signal {quoted(f'{name}/set')}"
                self.draft.note(name, why)
        # The driver would write to the address that it reads.
        given = self.draft.given_for("signals", name)
        if given.get("writable") and "at" not in given:
            raise self.draft.refuse(f'to be writable, {quoted(name)} needs its "at": {why}')

    def action(self, name: str, action: Affordance, form: Form) -> None:
        signal, table = normal(f"{name}/value"), _table(form)
        if table not in WRITABLE_TABLES:
            raise LeftOutError("an action writes a coil or a holding register")
        if "input" not in action and table != "coil":
            raise LeftOutError('without an "input", nothing tells what to write')
        schema = schemas.json_schema(self.draft, action.get("input"))
        if table == "coil" and schemas.scalar_type(schema) not in ("", "boolean"):
            raise LeftOutError("its input is no boolean, and it writes a coil")
        _refuse_bit_fields(mapping(action.get("input")), form)
        keys: dict[str, Any] = {"write": {signal: True}}
        if "input" in action:
            keys = {"inputs": {"value": schema}, "write": {signal: "${value}"}}
        self.draft.add("signals", signal, self._register(signal, schema, form), Register)
        self.draft.add("operations", name, keys | schemas.operation_keys(action))
        if "input" not in action:
            self.draft.note(name, 'it has no "input", so a call turns its coil on')

    def _register(self, name: str, schema: Affordance, form: Form) -> dict[str, Any]:
        kind, (table, _, quantity) = schemas.scalar_type(schema), _extent(form)
        _refuse_bit_fields(schema, form)
        for term in sorted(form.terms.keys() - _KNOWN):
            self.draft.note(name, f"the term {quoted(term)} is not known, and has no effect")
        keys: dict[str, Any] = {}
        if table not in BIT_TABLES:
            keys = self._type(name, kind, schema, form, quantity)
            if (order := self._order(name, form, keys["type"])) != "ABCD":
                keys["order"] = order
        elif (quantity or 1) > 1:
            raise LeftOutError("a signal holds one bit, and no row of them")
        return {"at": f"{table}:{self._offset(name, form)}"} | keys | schemas.labels(schema)

    def _offset(self, name: str, form: Form) -> int:
        (table, address, _), from_zero = _extent(form), _from_zero(form)
        modicon = re.fullmatch(rf"{_MODICON.get(table, 'x')}(?!0+$)(\d{{4,5}})", str(address))
        if modicon and address > 0x10000:
            return int(modicon[1]) - 1
        if from_zero or (from_zero is None and self._has_zero):
            offset, why = address, "counted from 0, since one of the Thing's addresses is 0"
        elif not address:
            raise LeftOutError("its address is 0, although it counts from 1")
        else:
            offset, why = address - 1, "counted from 1, the binding's default, but many Things "
            why += "expect the number as it stands"
        settle = 'Set "modv:zeroBasedAddressing" in the description, or give the signal its "at"'
        if modicon and not from_zero:
            self.draft.doubt(
                name,
                "at",
                f"the address {address} is ambiguous, and taken as {table}:{offset}. Counted "
                f"from 1 it is {table}:{address - 1}, as it stands {table}:{address}, and as a "
                f'Modicon number {table}:{int(modicon[1]) - 1}. Give the signal its "at"',
            )
        elif from_zero is None:
            self.draft.doubt(name, "at", f"the address is {why}. {settle}")
        return offset

    def _type(
        self, name: str, kind: str, schema: Affordance, form: Form, quantity: int | None
    ) -> dict[str, Any]:
        stated = keyword(form.terms.get("type") or kind).rpartition(":")[2]
        if stated == "string":
            return {"type": "string", "length": quantity or 1}
        if stated in _SIZED:
            found, width = _SIZED[stated]
            if quantity not in (None, width):
                raise LeftOutError(f"{found} takes {width} registers, not a quantity of {quantity}")
            return {"type": found}
        if stated not in ("", "integer", "number", "decimal"):
            raise LeftOutError(f"the type {quoted(stated)} is not supported")
        if (bits := 16 * (quantity or 1)) not in (16, 32, 64):
            raise LeftOutError(f"no number takes {quantity} registers")
        signed, least = _parameter(form, "signed"), schema.get("minimum")
        if isinstance(least, int | float) and not signed:
            signed = str(least < 0).lower()
        found = f"{'u' * (signed == 'false')}int{bits}"
        if "integer" not in (stated, kind):
            found, signed = f"float{bits}" if bits > 16 else found, ""
        if not signed:
            text = f'no "modv:type" tells how it is encoded, so it is read as {found}'
            self.draft.doubt(name, "type", f'{text}. Give the signal its "type"')
        return {"type": found}

    def _order(self, name: str, form: Form, kind: str) -> str:
        word, byte = _flag(form, "mostSignificantWord"), _flag(form, "mostSignificantByte")
        if word is None and byte is None and (sequence := _parameter(form, "byteseq")):
            if sequence not in _SEQUENCES:
                raise LeftOutError(f"the byte order {quoted(sequence)} is not known")
            return _SEQUENCES[sequence]
        # The binding's terms give BADC here, while its example speaks of a little-endian number.
        if byte is False and word is None and kind.endswith(("32", "64")):
            text = 'without "modv:mostSignificantWord" the order is BADC, but DCBA may be meant'
            self.draft.doubt(name, "order", f'{text}. Give the signal its "order"')
        return _ORDERS[word is not False, byte is not False]


def _place(form: Form) -> tuple[int, int, int | None]:
    """The unit, the address and the quantity: in the link, or as terms in older descriptions."""
    path, _, query = form.fixed().partition("?")
    given = dict(pair.partition("=")[::2] for pair in query.split("&"))
    levels = path.strip("/").split("/")
    unit = _number(levels[0] or form.terms.get("unitID"))
    older = given.get("address", form.terms.get("address"))
    address = _number(levels[1] if len(levels) > 1 else older)
    if len(levels) > 2 or unit is None or unit > 255 or address is None:
        raise LeftOutError('its link is not /UNIT/ADDRESS. A "base" has to end with "/"')
    stated = given.get("quantity", form.terms.get("quantity"))
    if stated is not None and not _number(stated):
        raise LeftOutError("its quantity is no number above 0")
    return unit, address, _number(stated)


def _extent(form: Form) -> tuple[str, int, int | None]:
    return _table(form), *_place(form)[1:]


def _alike(read: Form, write: Form) -> bool:
    """Whether both mean the same registers, where the write may leave unsaid what the read says."""
    table, address, quantity = _extent(write)
    stated = [term for term in _LAYOUT if write.terms.get(term) is not None]
    return (
        (table, address) == _extent(read)[:2]
        and quantity in (None, _extent(read)[2] or 1)
        and _parameter(write, "byteseq") in ("", _parameter(read, "byteseq"))
        and all(write.terms[term] == read.terms.get(term) for term in stated)
    )


def _refuse_bit_fields(schema: Affordance, form: Form) -> None:
    """node-wot's terms for a part of a register. Ignored, they would give the whole of it."""
    terms = {key.rpartition(":")[2] for key in schema}
    if any(each in terms or _parameter(form, each.lower()) for each in ("bitOffset", "bitLength")):
        raise LeftOutError('a "bitOffset" or "bitLength" is not supported')


def _table(form: Form) -> str:
    """The entity overrules the function. The default for a write is that of a coil."""
    given = form.terms.get("entity") or form.terms.get("function")
    if not given and form.operations <= {"writeproperty", "invokeaction"}:
        return "coil"
    if table := _TABLES.get(keyword(given)):
        return table
    raise LeftOutError('neither "modv:entity" nor "modv:function" names a table')


def _from_zero(form: Form) -> bool | None:
    flags = (_flag(form, term) for term in _LAYOUT[:2])
    return next((flag for flag in flags if flag is not None), None)


def _flag(form: Form, term: str) -> bool | None:
    return {"true": True, "false": False}.get(keyword(form.terms.get(term)))


def _parameter(form: Form, name: str) -> str:
    found = re.search(rf";\s*{name}=(\w+)", form.content_type.lower())
    return found[1] if found else ""


def _number(given: Any) -> int | None:
    found = re.fullmatch(r"(\d{1,9})(\.0)?", keyword(given), re.ASCII)
    return int(found[1]) if found else None
