"""XLSX (ECMA-376, part 1).

Written here because openpyxl and XlsxWriter round floats to 16 digits and take an object per cell.
"""

import itertools
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import BinaryIO
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import NDArray

from lineshaft._times import DAY, SECOND
from lineshaft_chassis.tables import clock
from lineshaft_chassis.tables.columns import ABSENT, BAD, BAD_TEXT, NULL, Column, Style, Table

#: Excel's limits: the rows of a sheet below its header, a cell's characters, and exact integers.
SHEET_ROWS, _MAX_TEXT, _MAX_INTEGER = (1 << 20) - 1, 32_767, 10**15 - 1
#: A sheet of 2 GB would need ZIP64, which not every spreadsheet opens.
_SHEET_BYTES = 1500 << 20
#: Dates count days since 30 December 1899, and are wrong or missing before March 1900.
_DAYS_TO_1970, _FIRST_DATE = 25_569, 61
_ILLEGAL = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATION = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"
#: The numbers of the cell formats in _STYLES.
_SECONDS, _MILLISECONDS, _TEXT, _TITLE, _INTEGER = 1, 2, 3, 4, 5
_STYLES = (
    f'<styleSheet {_MAIN}><numFmts count="2">'
    '<numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss"/>'
    '<numFmt numFmtId="165" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss.000"/></numFmts>'
    '<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border/></borders>'
    '<cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="6"><xf xfId="0"/>'
    '<xf xfId="0" numFmtId="164" applyNumberFormat="1"/>'
    '<xf xfId="0" numFmtId="165" applyNumberFormat="1"/>'
    # With quotePrefix, "=1+1" stays text even when its cell is edited.
    '<xf xfId="0" quotePrefix="1"/><xf xfId="0" fontId="1" applyFont="1" quotePrefix="1"/>'
    '<xf xfId="0" numFmtId="1" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)


def write(table: Table, out: BinaryIO, warn: Callable[[str], object]) -> int:
    """A date has no zone, so a last column holds its offset."""
    cells = _Cells()
    names = [*table.names, "utc_offset"]
    header = "".join(cells.text(name, _TITLE) for name in names)
    batches = _rows(table, cells)
    rows, count, sheets = next(batches, []), 0, 0
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        while rows or not sheets:
            sheets += 1
            with archive.open(f"xl/worksheets/sheet{sheets}.xml", "w") as sheet:
                size = sheet.write(f'{_opening(names)}<row r="1">{header}</row>'.encode())
                used = 0
                while rows and used < SHEET_ROWS and size < _SHEET_BYTES:
                    some, rows = rows[: SHEET_ROWS - used], rows[SHEET_ROWS - used :]
                    lines = map('<row r="{}">{}</row>'.format, itertools.count(used + 2), some)
                    size += sheet.write("".join(lines).encode())
                    used, rows = used + len(some), rows or next(batches, [])
                sheet.write(b"</sheetData></worksheet>")
            count += used
        for name, text in _parts(sheets).items():
            archive.writestr(name, _HEAD + text)
    if sheets > 1:
        cells.notes.add(f"one sheet cannot hold these rows, so they fill {sheets} sheets.")
    for note in sorted(cells.notes):
        warn(note)
    return count


class _Cells:
    def __init__(self) -> None:
        #: What a spreadsheet cannot hold as it is.
        self.notes: set[str] = set()

    def text(self, text: str, style: int = _TEXT) -> str:
        # Excel counts in UTF-16.
        if len(text) > _MAX_TEXT // 2 and len(units := text.encode("utf-16-le")) > 2 * _MAX_TEXT:
            self.notes.add(f"texts are cut to the {_MAX_TEXT:,} characters that a cell holds.")
            text = units[: 2 * _MAX_TEXT].decode("utf-16-le", "ignore")
        text = escape(_ILLEGAL.sub(lambda match: f"_x{ord(match[0]):04X}_", text))
        keep = ' xml:space="preserve"' * (text != text.strip())
        return f'<c s="{style}" t="inlineStr"><is><t{keep}>{text}</t></is></c>'

    def integer(self, value: int) -> str:
        if abs(value) <= _MAX_INTEGER:
            return f'<c s="{_INTEGER}"><v>{value}</v></c>'
        self.notes.add("integers of more than 15 digits are text, since a spreadsheet rounds them.")
        return self.text(str(value))

    def dates(self, local: NDArray[np.int64]) -> list[str]:
        days, rest = np.divmod(local, DAY)
        serials = days + _DAYS_TO_1970 + rest / DAY
        style = _MILLISECONDS if (local % SECOND).any() else _SECONDS
        if (local % 10**6).any():
            self.notes.add("a spreadsheet keeps times to the millisecond. Other formats are exact.")
        cells = list(map(f'<c s="{style}"><v>{{!r}}</v></c>'.format, serials.tolist()))
        for row in np.flatnonzero(serials < _FIRST_DATE).tolist():
            cells[row] = self.text(str(np.datetime64(int(local[row]), "ns")))
        return cells


def _rows(table: Table, cells: _Cells) -> Iterator[list[str]]:
    style = Style(
        cells.dates,
        {float: "<c><v>{!r}</v></c>".format, bool: '<c t="b"><v>{:d}</v></c>'.format}
        | {int: cells.integer, str: cells.text},
        {NULL: "<c/>", BAD: cells.text(BAD_TEXT), ABSENT: "<c/>"},
    )
    for times, *others in table.batches:
        offsets = clock.offsets(times.values.view(np.int64), table.zone)
        local = Column(times.values + offsets.astype("m8[s]"))
        offset = Column(clock.offset_texts(offsets).astype(str).astype(object))
        yield list(map("".join, zip(*map(style.spell, [local, *others, offset]), strict=True)))


def _opening(names: list[str]) -> str:
    wide = {"time": 24, "path": 36, "source": 30, "type": 24, "data": 50, "label": 20, "value": 18}
    # By its bytes, a title in a wide script gets room enough.
    widths = (wide.get(name) or min(max(len(name.encode()) + 3, 12), 60) for name in names)
    column = '<col min="{0}" max="{0}" width="{1}" customWidth="1"/>'
    return (
        f'{_HEAD}<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
        f"</sheetView></sheetViews><cols>{''.join(map(column.format, itertools.count(1), widths))}"
        "</cols><sheetData>"
    )


def _parts(sheets: int) -> dict[str, str]:
    def each(template: str) -> str:
        return "".join(template.format(n=number) for number in range(1, sheets + 1))

    relations = f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{{}}</Relationships>'
    relation = f'<Relationship Id="{{}}" Type="{_RELATION}/{{}}" Target="{{}}"/>'.format
    content = f'<Override PartName="/xl/{{}}.xml" ContentType="{_CONTENT}.{{}}+xml"/>'.format
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        + content("workbook", "sheet.main")
        + content("styles", "styles")
        + each(content("worksheets/sheet{n}", "worksheet"))
        + "</Types>",
        "_rels/.rels": relations.format(relation("book", "officeDocument", "xl/workbook.xml")),
        "xl/_rels/workbook.xml.rels": relations.format(
            relation("styles", "styles", "styles.xml")
            + each(relation("rId{n}", "worksheet", "worksheets/sheet{n}.xml"))
        ),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATION}">'
        "<bookViews><workbookView/></bookViews><sheets>"
        + each('<sheet name="Sheet{n}" sheetId="{n}" r:id="rId{n}"/>')
        + "</sheets></workbook>",
        "xl/styles.xml": _STYLES,
    }
