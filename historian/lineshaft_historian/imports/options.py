"""The options of an import as the API has them, and as its messages name them."""

import re
from datetime import UTC

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft._errors import shorten
from lineshaft._files.options import Options, Order
from lineshaft._importing import spellings

MAX_BYTES = 256 << 10

ORDERS = {
    pb.DATE_ORDER_DAY_FIRST: Order.DAY_FIRST,
    pb.DATE_ORDER_MONTH_FIRST: Order.MONTH_FIRST,
    pb.DATE_ORDER_YEAR_FIRST: Order.YEAR_FIRST,
}
_FIELDS = {f"--{f.name.replace('_', '-')}": f.name for f in pb.ImportOptions.DESCRIPTOR.fields}
_FIELDS |= {"--tz": "timezone", "--time-column": "time_columns", "--name-column": "name_columns"}
_FIELDS |= {order.flag: "date_order" for order in Order}
_PHRASES = {
    "to another --device,": "to another device,",
    r"it has no --sheet\.$": "it has no sheets.",
    r", by --\w+-first": ", as asked",
    r'(?<=["e]) \(--ignore\)': " (as asked)",
}
#: What stands in quotes is the file's own text.
_FLAG = re.compile(r""""[^"]*"|(?<!\w)'[^']*'|(as in )?(?<![\w-])(--[a-z]+(?:-[a-z]+)*)( ?)""")


def read(given: pb.ImportOptions) -> Options:
    """Without a zone of its own, it has UTC in place of the plant's."""
    if given.ByteSize() > MAX_BYTES:
        raise InvalidError(f"the options of an import have at most {MAX_BYTES >> 10} kB.")
    if given.HasField("header") and given.header < 1:
        raise InvalidError('the option "header" is a line, from 1.')
    # Python counts those for host names among its encodings, but they cannot read a file.
    if not given.encoding.isprintable() or re.search("idna|punycode", given.encoding, re.I):
        raise InvalidError(f"unknown encoding {shorten(given.encoding)}. Use one such as cp1250.")
    try:
        decimal = spellings.decimal(given.decimal or None)
    except InvalidError as error:
        raise InvalidError(without_flags(str(error))) from None
    return Options(
        zone=spellings.zone(given.timezone) if given.timezone else UTC,
        zone_is_given=bool(given.timezone),
        order=ORDERS.get(given.date_order),
        start=given.start or None,
        sheet=given.sheet or None,
        encoding=given.encoding or None,
        separator=spellings.separator(given.separator or None),
        decimal=decimal,
        header=given.header or None,
        time_columns=given.time_columns[:],
        name_columns=given.name_columns[:],
        ignore=given.ignore[:],
        text=given.text[:],
        good=given.good[:],
        skip_bad_rows=given.skip_bad_rows,
    )


def without_flags(message: str) -> str:
    """The readers name the command's flags, which neither a page nor a request has."""

    def named(match: re.Match[str]) -> str:
        if match[2] not in _FIELDS:
            return match[0]
        return match[1] or f'the option "{_FIELDS[match[2]]}"{match[3]}'

    for phrase, plain in _PHRASES.items():
        message = re.sub(phrase, plain, message)
    return _FLAG.sub(named, message)
