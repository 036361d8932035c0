"""The views of one page of samples, each made once for all the folds that want it."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from lineshaft import _status
from lineshaft_historian.aggregates import lines
from lineshaft_historian.aggregates.frame import Frame
from lineshaft_historian.aggregates.lines import Line, Pieces
from lineshaft_historian.aggregates.samples import Groups, Samples, unusable_from

#: So few rows cost less to copy, or to work on in place, than to treat apart.
FEW = 4096


@dataclass(frozen=True)
class Page:
    frame: Frame
    #: The essential samples of all earlier time.
    before: Samples
    samples: Samples
    #: For folds that look back, the final page ends with a bad sample that lies after every edge.
    final: bool

    @cached_property
    def real(self) -> Groups:
        """Bad_NoData is no sample, but the mark that there is none."""
        samples = self.samples
        if not samples.flawless:
            samples = samples[samples.status != _status.BAD_NO_DATA]
        return Groups.of(samples, self.frame.edges)

    @cached_property
    def usable(self) -> Groups:
        return self._below(unusable_from(self.frame.rules))

    @cached_property
    def good(self) -> Groups:
        strict = self.frame.rules.treat_uncertain_as_bad
        return self.usable if strict else self._below(_status.UNCERTAIN)

    @cached_property
    def chain(self) -> Samples:
        """The usable samples, led by the last usable one before them."""
        limit = unusable_from(self.frame.rules)
        return self.before.below(limit)[-1:] + self.samples.below(limit)

    @cached_property
    def stretches(self) -> list[Samples]:
        """Each starts with the last sample of the one before."""
        last, samples = self.before[-1:], self.samples
        found = [last + samples] if len(samples) < FEW else [last + samples[:1], samples]
        return [stretch for stretch in found if len(stretch) > 1]

    @cached_property
    def simple(self) -> list[Pieces]:
        return _cut([lines.simple(stretch, self.frame) for stretch in self.stretches], self.frame)

    @cached_property
    def bridged(self) -> list[Pieces]:
        """A stepped signal is never bridged: that would carry a value past a bad sample."""
        if not self.frame.sloped:
            return self.simple
        found = lines.bridged(self.before, self.samples, self.frame, self.final)
        return _cut(found, self.frame.extrapolated)

    def _below(self, severity: int) -> Groups:
        if self.samples.flawless:
            return self.real
        return Groups.of(self.samples.below(severity), self.frame.edges)


def _cut(found: list[Line], frame: Frame) -> list[Pieces]:
    return [Pieces(line, frame) for line in found if len(line.samples) > 1]


class Fold:
    """What is remembered of each interval while the pages go by, in order of time."""

    #: It needs the last sample before an interval.
    looks_back: ClassVar[bool] = False
    #: It reads the regions between samples.
    timed: ClassVar[bool] = False
    #: On a sloped signal, it reads over bad samples to the usable ones on either side.
    bridges: ClassVar[bool] = False
    #: It compares each usable sample with the one before, however long ago.
    chains: ClassVar[bool] = False

    def __init__(self, frame: Frame) -> None:
        self.frame = frame.extrapolated if self.bridges else frame

    def add(self, page: Page) -> None:
        raise NotImplementedError
