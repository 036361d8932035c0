"""One preview or import, from the file on disk to what the caller is told."""

import itertools
import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from zoneinfo import ZoneInfo

import lineshaft
from lineshaft import FileError, LineshaftError
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._files import reading, sources
from lineshaft._files.delimited import Delimited
from lineshaft._files.header import EmptyError
from lineshaft._files.options import Options
from lineshaft._files.reading import Progress
from lineshaft._files.sources import Source
from lineshaft._importing import account
from lineshaft._importing.transfer import PATIENCE, Transfer
from lineshaft_historian.imports import columns, options, questions
from lineshaft_historian.imports.child import WAY_OUT, Job
from lineshaft_historian.imports.preview import Preview, cut

MAX_SERIES = 1000
_LINES, _CELLS = 12, 50
#: A longer command would be of no use.
_MAX_UNDO = 100_000


def carry_out(job: Job, tell: Callable[[pb.Import], None]) -> pb.Import:
    """`tell` gets the progress."""
    given = options.read(job.told.options)
    try:
        with lineshaft.connect(job.url, job.token, timeout=PATIENCE) as plant:
            if not given.zone_is_given:
                # A copy, so that a header that names the same zone is seen to name one.
                given = replace(given, zone=ZoneInfo.no_cache(str(plant.timezone)))
            try:
                return _read(job, given, plant, tell)
            except FileError as error:
                return _refusal(job, given, str(error), str(plant.timezone))
    except LineshaftError as error:
        problem = _worded(str(error), job)
    except MemoryError:
        problem = f"the file needs more than {job.memory >> 20:,} MB of memory. {WAY_OUT}"
    return pb.Import(state=pb.IMPORT_STATE_FAILED, problem=problem)


def _read(
    job: Job, given: Options, plant: "lineshaft.Plant", tell: Callable[[pb.Import], None]
) -> pb.Import:
    def stage(state: pb.ImportState) -> Progress:
        tell(pb.Import(state=state))
        return lambda share: tell(pb.Import(state=state, progress=share))

    with reading.opened(job.path, given, stage(pb.IMPORT_STATE_CHECKING)) as found:
        transfer = Transfer(found, job.path, job.told.options.device, plant, job.told.file)
        outcome = pb.Import(lines=_lines(found.sources[0]))
        if job.told.dry_run:
            preview = Preview(transfer)
            transfer.run(stage(pb.IMPORT_STATE_READING), store=False, watch=preview.add)
            outcome.state = pb.IMPORT_STATE_PREVIEWED
            outcome.report.CopyFrom(_report(transfer, job))
            preview.complete(outcome.report, plant)
            if account.assumes_zone(transfer):
                outcome.question.CopyFrom(questions.about_zone(str(plant.timezone)))
        else:
            transfer.run(stage(pb.IMPORT_STATE_STORING), store=True)
            outcome.state = pb.IMPORT_STATE_STORED
            outcome.report.CopyFrom(_report(transfer, job))
            if len(undo := account.undo(transfer)) <= _MAX_UNDO:
                outcome.report.undo = undo
        return outcome


def _report(transfer: Transfer, job: Job) -> pb.ImportReport:
    summary = transfer.summary()
    report = pb.ImportReport(
        warnings=[_worded(each, job) for each in account.warnings(transfer)],
        start=transfer.start,
        end=transfer.end,
        skipped_rows=transfer.reading.body.skipped,
        **{key: summary[key] for key in ("rows", "signals", "samples", "uncertain", "bad")},
    )
    for topic, text in account.understood(transfer).items():
        report.understood.add(topic=topic, text=_worded(text, job))
    signals = zip(account.signals(transfer), columns.of_signals(transfer.reading), strict=True)
    for index, (signal, (name, unit)) in enumerate(itertools.islice(signals, MAX_SERIES)):
        first = signal["first_value"]
        report.series.add(
            name=name,
            unit=unit,
            type=transfer.reading.signals[index].type,
            first_value_json=json.dumps(cut(first) if isinstance(first, str) else first),
            known=signal["path"] in transfer.known,
            **{key: signal[key] for key in ("path", "samples", "uncertain", "bad")},
        )
    return report


def _refusal(job: Job, given: Options, message: str, zone: str) -> pb.Import:
    """With the start of the file, if it can be shown, since that helps to answer."""
    outcome = pb.Import(state=pb.IMPORT_STATE_FAILED)
    titles: Sequence[str] = ()
    with suppress(LineshaftError), ExitStack() as stack:
        try:
            header, (source, *_) = sources.table(job.path, given, stack)
            titles = [column.title for column in header.columns]
        except EmptyError:
            source = Delimited(stack.enter_context(job.path.open("rb")), "", given)
        outcome.lines.extend(_lines(source))
    if asked := questions.within(message, titles, zone):
        message, question = asked
        outcome.state = pb.IMPORT_STATE_ASKING
        outcome.question.CopyFrom(question)
    outcome.problem = _worded(message, job)
    return outcome


def _lines(source: Source) -> list[pb.ImportLine]:
    lines = (
        pb.ImportLine(number=int(rows.lines[row]), cells=map(cut, rows.texts(row)[:_CELLS]))
        for rows in itertools.islice(source.rows(), 1)
        for row in range(len(rows))
    )
    return list(itertools.islice(lines, _LINES))


def _worded(message: str, job: Job) -> str:
    """For someone who knows neither the flags nor the name of the server's copy."""
    parts = map(options.without_flags, message.split(str(job.path)))
    return cut(job.told.file.join(parts), MAX_ERROR)
