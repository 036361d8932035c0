"""What a restore leaves for a service to act on at its next start."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from lineshaft import LineshaftError, _durable
from lineshaft_chassis.database import Database, Transaction
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.folder import restored_file


@dataclass(frozen=True)
class Restore:
    #: The time of the backup.
    taken: int
    #: The time of the restore, by which the plant may have done anything.
    time: int
    #: For the audit event.
    source: str = ""
    by: str = ""

    @property
    def origin(self) -> int:
        """Above every position and sequence number that was given out after the backup.

        They start no higher than the microseconds since 1970, and grow more slowly.
        """
        return max(self.time, self.taken) // 1000

    def leave(self, folder: Path, service: str) -> None:
        _durable.replace(folder / restored_file(service), json.dumps(asdict(self)))


async def follow(
    folder: Path,
    service: str,
    database: Database,
    facts: Facts,
    act: Callable[[Restore, Transaction], object],
) -> int:
    """Acts on a new restore. Gives the time of the first start after the latest one, or 0."""
    file = folder / restored_file(service)

    def work(restore: Restore, tx: Transaction) -> None:
        act(restore, tx)
        facts.set(tx, "restored", time.time_ns())

    if file.exists():
        try:
            restore = Restore(**json.loads(file.read_bytes()))
            await database.write(partial(work, restore))
            file.unlink()
            _durable.sync_folder(folder)
        except (OSError, ValueError, TypeError) as error:
            raise LineshaftError(f"cannot use {file}: {error}. Restore again.") from None
    return int(await database.read(lambda connection: facts.get(connection, "restored", 0)))
