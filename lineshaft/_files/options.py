"""What a user can say about a file where the file itself does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from enum import IntEnum


class Order(IntEnum):
    DAY_FIRST = 0
    MONTH_FIRST = 1
    YEAR_FIRST = 2

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def flag(self) -> str:
        return "--" + self.words.replace(" ", "-")


@dataclass(frozen=True)
class Options:
    #: Of times for which the file states none.
    zone: tzinfo = UTC
    #: Otherwise it gives way to one that a title names.
    zone_is_given: bool = False
    order: Order | None = None
    #: The time from which a column of elapsed time counts.
    start: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    #: The line with the columns' names.
    header: int | None = None
    #: Columns, by name or by their number from 1.
    time_columns: Sequence[str] = ()
    name_columns: Sequence[str] = ()
    #: Columns, or the signals of a long file.
    ignore: Sequence[str] = ()
    text: Sequence[str] = ()
    #: What a quality column says of a good sample.
    good: Sequence[str] = ()
    skip_bad_rows: bool = False
    #: Only the time between rows matters, and a file without usable times is read all the same.
    relative: bool = False
