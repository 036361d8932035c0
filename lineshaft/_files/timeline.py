"""What all the times of a file show: the order of day and month, and which hour is which."""

import copy
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lineshaft._errors import shorten
from lineshaft._files import moments, zones
from lineshaft._files.cells import Ints, Mask, Rows
from lineshaft._files.clocks import NoTimeError
from lineshaft._files.moments import NONE, WRONG
from lineshaft._files.options import Options, Order
from lineshaft._files.stamps import Stamp, Times
from lineshaft._samples import runs
from lineshaft._times import DAY, EARLIEST, LATEST

#: The track of all rows, whatever their signal.
_ALL = -1
_FIXED = "If the file's clock knew no daylight saving, give its offset, as in --tz +01:00."


@dataclass(frozen=True, slots=True)
class Entries:
    """Rows that have a time in one stamp."""

    stamp: Stamp
    rows: Rows
    times: Times
    #: The number of each row in the file, and of the signals whose times follow one another.
    numbers: Ints
    tracks: Ints

    def quoted(self, row: int) -> str:
        return f"{self.rows.place(row)}: {shorten(self.stamp.text(self.rows, row))}"


class _Steps:
    """From each time to the next of its track."""

    def __init__(self) -> None:
        self._last = np.zeros(0, np.int64)
        #: Back, on the spot and forward: how many, and the first of them.
        self.counts, self.examples = [0, 0, 0], ["", "", ""]

    def add(self, times: Ints, tracks: Ints, usual: Mask, quoted: Callable[[int], str]) -> Ints:
        """Gives the time before each, or NONE."""
        self._last = np.append(
            self._last, np.full(max(tracks.max() + 1 - len(self._last), 0), NONE)
        )
        order = np.argsort(tracks.astype(np.min_scalar_type(tracks.max())), kind="stable")
        ordered, before = tracks[order], np.empty_like(times)
        first = np.concatenate([[True], ordered[1:] != ordered[:-1]])
        before[order] = np.where(first, self._last[ordered], np.roll(times[order], 1))
        last = np.roll(first, -1)
        self._last[ordered[last]] = times[order[last]]
        for kind, found in enumerate((times < before, times == before, times > before)):
            found &= usual & (before != NONE)
            if found.any():
                self.counts[kind] += int(found.sum())
                self.examples[kind] = self.examples[kind] or quoted(int(found.argmax()))
        return before


class Course:
    """The times of a file, with day and month in one order."""

    def __init__(self, order: Order) -> None:
        self.order = order
        #: The number of the first row that is no time in this order, and the row.
        self.failure: tuple[int, str] | None = None
        #: Its abbreviation of a zone, if that is the cause.
        self.unknown_zone = ""
        self.checksum, self.first, self.last = 0, LATEST, EARLIEST
        #: Changes of the date, and those of them that keep the pace of the other rows.
        self.new_days = self.midnights = 0
        self.zoned = False
        self._problem = ""
        self._steps, self._all_steps = _Steps(), _Steps()
        self._hours: dict[tuple[int, int], zones.RepeatedHour] = {}
        self._turns: dict[tuple[int, int], int] = {}
        self._newest_first = False

    def add(self, entries: Entries) -> None:
        local, offset = entries.times.local[self.order], entries.times.offset
        if (wrong := (local < EARLIEST + DAY) | (local > LATEST - DAY) | (local == WRONG)).any():
            row = int(wrong.argmax())
            self.failure = int(entries.numbers[row]), entries.quoted(row)
            text = entries.stamp.text(entries.rows, row)
            self.unknown_zone = moments.unknown_zone(text, entries.stamp.zone)
            return
        self.checksum = zlib.crc32(local.tobytes(), self.checksum)
        self.first, self.last = min(self.first, local.min()), max(self.last, local.max())
        before, after = self._offsets(entries)
        if (missing := before < after).any() and not self._problem:
            self._problem = (
                f"{entries.quoted(int(missing.argmax()))} never came in {entries.stamp.zone}, "
                f"where the clocks went forward then. Name the right zone with --tz. {_FIXED}"
            )
        for track, day, rows in _by_hour(entries, local, before > after):
            for key in (track, day), (_ALL, day):
                if key not in self._hours:
                    self._hours[key] = zones.RepeatedHour(entries.quoted(int(rows[0])))
            self._hours[track, day].add(local[rows], entries.numbers[rows])
        for _, day, rows in _by_hour(entries, local, before > after, together=True):
            self._hours[_ALL, day].add(local[rows], entries.numbers[rows])
        self.zoned |= bool((offset == NONE).any())
        times, usual = local - np.where(offset == NONE, 0, offset), before == after
        self._all_steps.add(times, entries.tracks * 0, usual, entries.quoted)
        earlier = self._steps.add(times, entries.tracks, usual, entries.quoted)
        self._pace(local[earlier != NONE], (earlier + local - times)[earlier != NONE])

    @property
    def is_unordered(self) -> bool:
        return bool(self._steps.counts[0] and self._steps.counts[2])

    def _offsets(self, entries: Entries) -> Ints:
        found = np.stack([entries.times.offset] * 2)
        if (rows := found[0] == NONE).any():
            found[:, rows] = zones.offsets(
                entries.times.local[self.order, rows], entries.stamp.zone
            )
        return found

    def _pace(self, times: Ints, before: Ints) -> None:
        steps, new_day = np.abs(times - before), times // DAY != before // DAY
        self.new_days += int(new_day.sum())
        if new_day.any() and len(usual := steps[~new_day & (steps > 0)]):
            self.midnights += int((steps[new_day] <= min(3 * np.median(usual), DAY // 2)).sum())

    def settle(self) -> list[str]:
        """Raises what cannot be, and gives what the user should know."""
        if self._problem:
            raise NoTimeError(self._problem)
        back, same, forward = self._steps.counts
        self._newest_first = newest_first = back > forward
        in_order = not self._all_steps.counts[2 if newest_first else 0]
        notes: dict[str, str] = {}
        for (track, day), hour in self._hours.items():
            if track == _ALL:
                continue
            count, row = hour.turns(newest_first, alone=True)
            if not count and in_order:
                count, row = self._hours[_ALL, day].turns(newest_first, alone=False)
            if count > 1:
                raise NoTimeError(
                    f"{hour.example} lies in an hour that came twice, and the order of the rows "
                    f"does not tell which is which. Export with offsets or in UTC. {_FIXED}"
                )
            self._turns[track, day] = row if count else -1 if newest_first else 2**62
            if not count:
                once = "lies in an hour that came twice, and is taken for the first."
                notes.setdefault("once", f"{hour.example} {once} {_FIXED}")
        if same:
            notes["same"] = (
                f"{self._steps.examples[1]} repeats the time before it ({same:,} in all). Only "
                "the last value is kept. If a column tells such rows apart, see --name-column."
            )
        if self.is_unordered:
            example = self._steps.examples[2 if newest_first else 0]
            notes["order"] = (
                f"{example} is out of order ({min(back, forward):,} in all). If the rows belong "
                "to several machines, see --name-column."
            )
        if self.last > time.time_ns() + DAY:
            notes["future"] = "some times lie in the future. Check the dates."
        return list(notes.values())

    def universal(self, entries: Entries) -> Ints:
        local = entries.times.local[self.order]
        before, after = self._offsets(entries)
        for track, day, rows in _by_hour(entries, local, before > after):
            second = rows[(entries.numbers[rows] >= self._turns[track, day]) != self._newest_first]
            before[second] = after[second]
        return np.asarray(local - before)


def _by_hour(
    entries: Entries, local: Ints, repeated: Mask, together: bool = False
) -> list[tuple[int, int, Ints]]:
    rows = np.flatnonzero(repeated)
    tracks, days = entries.tracks[rows] * (not together), local[rows] // DAY
    order = np.argsort(keys := (tracks << 20) + days, kind="stable")
    parts = (order[run] for run in runs(keys[order]))
    return [(int(tracks[part[0]]), int(days[part[0]]), rows[part]) for part in parts]


class Timeline:
    """Follows each order of day and month until the file rules it out."""

    def __init__(self, stamps: Sequence[Stamp], options: Options) -> None:
        self._options = options
        self._reasons = {order: why for stamp in stamps for order, why in stamp.orders.items()}
        if options.order is not None:
            self._reasons = {options.order: f"by {options.order.flag}"}
        self._courses = [Course(order) for order in self._reasons or Order]
        #: Until a date reads differently in them, the first course stands for all.
        self._example, self._dotted = "", False
        #: Some dates leave no doubt by their form.
        self._plain = False
        #: How the order was found, if it mattered.
        self.reason = ""
        self.notes: list[str] = []

    def add(self, entries: Entries) -> None:
        if not len(entries.rows):
            return
        local = entries.times.local
        self._plain = self._plain or bool((local == local[0]).all(axis=0).any())
        if not self._example and (differ := (local != local[0]).any(axis=0)).any():
            row = int((local[0] != local[1]).argmax() or differ.argmax())
            start = entries.stamp.start_text
            self._example = (
                f"{entries.rows.source}: the start {shorten(start)}"
                if start
                else entries.quoted(row)
            )
            self._dotted = "." in entries.stamp.text(entries.rows, row)[:6]
            self._courses[1:] = [_copied(self._courses[0], c.order) for c in self._courses[1:]]
        for course in self._courses if self._example else self._courses[:1]:
            if not course.failure:
                course.add(entries)

    def settle(self) -> Course:
        course = self._chosen(self._courses if self._example else self._courses[:1])
        self.notes += course.settle()
        if self._plain and self._example and course.is_unordered and self._options.order is None:
            raise NoTimeError(
                f"{self._example} stands among dates of another form, and the rows are out of "
                "order: a spreadsheet may have swapped day and month in those. Export the file "
                f"again, or confirm it with {course.order.flag}."
            )
        return course

    def _chosen(self, courses: list[Course]) -> Course:
        if not (left := [each for each in courses if not each.failure]):
            (_, row), order = max((each.failure or (0, ""), each.order) for each in courses)
            if name := max(each.unknown_zone for each in courses):
                raise NoTimeError(
                    f"{row} is in {name}, which may mean several zones. Name the one that is "
                    "meant with --tz, as in --tz America/Chicago."
                )
            how = self._reasons.get(order, "as the rows above it are")
            raise NoTimeError(
                f"{row} is no time"
                + (f" if read {order.words}, {how}." if self._example else ".")
                + " Correct the file."
            )
        if not self._example:
            return left[0]
        possible = list(left)
        steady = [each for each in left if each.midnights]
        why = self._reasons.get(left[0].order, "the only order that fits every row")
        if (
            len(left) > 1
            and steady
            and _agree(steady)
            and 2 * steady[0].midnights >= steady[0].new_days
        ):
            left, why = steady, "since only then the rows keep their pace across midnight"
        elif len(left) > 1 and left[-1].order == Order.YEAR_FIRST and not _rivals(left):
            left.pop()
            why = "unless the year comes first: see --year-first"
        same_pace = len({each.last - each.first for each in left}) == 1
        if self._options.relative and (self._dotted or same_pace):
            del left[1:]
        if not _agree(left):
            orders = [each.order for each in possible]
            flags = [order.flag for order in orders]
            raise NoTimeError(
                f"{self._example} may be read {' or '.join(order.words for order in orders)}: "
                f"no row tells day and month apart. Give {' or '.join(flags)}."
            )
        self.reason = f"{left[0].order.words}, {why}"
        return left[0]


def _agree(courses: list[Course]) -> bool:
    return len({each.checksum for each in courses}) == 1


def _rivals(courses: list[Course]) -> bool:
    """A year of two digits seldom comes first. It may, if the rows then make more sense."""
    *others, last = courses
    now = time.time_ns() + DAY
    closer = all(last.last - last.first < each.last - each.first for each in others)
    return last.last < now and (closer or all(each.last > now for each in others))


def _copied(course: Course, order: Order) -> Course:
    twin = copy.deepcopy(course)
    twin.order = order
    return twin
