"""What the command tells: its progress, how it understood the file, and what it stored."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lineshaft._files.reading import Progress
from lineshaft._importing import account
from lineshaft._importing.account import many
from lineshaft._importing.transfer import Transfer
from lineshaft_cli import output

#: Seconds between reports of progress: on a terminal, and in a log.
_EVERY = {True: 0.3, False: 2.0}
#: A table shows no more signals than this.
_SHOWN = 100
_COLUMNS = ("path", "type", "samples", "bad", "first_value")


@contextmanager
def progress(doing: str) -> Iterator[Progress]:
    terminal = sys.stderr.isatty()
    due, shown = time.monotonic() + 1, ""

    def update(share: float) -> None:
        nonlocal due, shown
        if time.monotonic() >= due and (text := f"{doing}: {share:.0%}") != shown:
            due, shown = time.monotonic() + _EVERY[terminal], text
            print(text, end="\r" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if terminal and shown:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)


def show(transfer: Transfer, dry_run: bool, as_json: bool, data: Path | None) -> None:
    summary, understood = transfer.summary(), account.understood(transfer)
    signals, warnings = list(account.signals(transfer)), list(account.warnings(transfer))
    undo = None if dry_run else output.printable(account.undo(transfer, data))
    if as_json:
        more = {"series": signals, "understood": understood, "warnings": warnings, "undo": undo}
        print(json.dumps(summary | {"stored": not dry_run} | more))
    else:
        output.record(understood, as_json=False)
        print()
        output.table(signals[: None if dry_run else _SHOWN], _COLUMNS, sys.stdout)
        if len(signals) > _SHOWN and not dry_run:
            print(f"And {len(signals) - _SHOWN:,} more; --json lists all.")
        amount = f"{many(summary['samples'], 'sample')} of {many(len(signals), 'signal')}"
        print(
            f"\n{'Would store' if dry_run else 'Stored'} {amount}, {summary['bad']:,} of them bad."
        )
        if undo:
            print(f"To remove them, with all else that these signals have in that time:\n  {undo}")
    sys.stdout.flush()
    for warning in warnings:
        output.tell(f"warning: {warning}")
    if dry_run:
        unchecked = (
            "" if transfer.plant else " No server answers, so stored types were not checked."
        )
        output.tell(f"Nothing was stored.{unchecked}")
