"""Taking a backup whose copies fit together.

The broker's copy is of the latest moment. So no reader is ahead of its log, and it has every event
that a service had published and deleted. Until then the readers hold the log, so it also has all
that their copies lack.
"""

import shutil
import sqlite3
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from filelock import FileLock, Timeout

from lineshaft import ConflictError, FullError, InvalidError, LineshaftError, UnavailableError
from lineshaft import v1 as pb
from lineshaft._blocking import finish
from lineshaft._durable import sync_folder
from lineshaft._errors import shorten
from lineshaft._link import BlockingLink
from lineshaft._model import new_event
from lineshaft._publisher import Publisher
from lineshaft._site import Site
from lineshaft_chassis import folder, moves
from lineshaft_cli.backup import files, sources
from lineshaft_cli.backup.manifest import FORMAT, File, Manifest, belongs
from lineshaft_cli.backup.sources import Pieces, Source
from lineshaft_cli.output import tell

_READERS = ("historian", "monitor", "runtime")
#: A run is copied before its calls, so that the registry knows all that the run has made.
_ORDER = ("gateway", *_READERS, "repository", "registry", "broker")
_ATTEMPTS = 5
_LOCK = "lock"


def take(site: Site, dest: Path, without: Collection[str]) -> Manifest:
    with ExitStack() as stack:
        found, link = sources.find(site, without, stack)
        with _drafting(dest) as draft:
            manifest = next(
                filter(None, (_copy(found, link, draft) for _ in range(_ATTEMPTS))), None
            )
            if not manifest:
                raise ConflictError("devices are being renamed or retired. Try again after that.")
            for entry in draft.iterdir():
                if entry.name != _LOCK:
                    entry.rename(dest / entry.name)
            sync_folder(dest)
            manifest.write(dest)
        if link:
            _announce(link, dest, manifest)
    return manifest


def _copy(found: Mapping[str, Source], link: BlockingLink | None, draft: Path) -> Manifest | None:
    """None if the catalogue changed between the registry's moment and the broker's."""
    _clear(draft)
    with ExitStack() as copies:
        begun: dict[str, tuple[int, Pieces]] = {}
        start = None
        with ExitStack() as holds:
            for name in (name for name in _READERS if name in found):
                with _reaching(name):
                    found[name].hold_log(holds)
            if link and isinstance(found.get("broker"), sources.Running):
                with _reaching("broker"):
                    start = finish(link.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse)).end
            for name in (name for name in _ORDER if name in found):
                with _reaching(name):
                    begun[name] = found[name].begin(copies)
        # The historian's takes longest, and the others' WALs grow while they wait.
        for name in sorted(begun, key=lambda name: (name == "historian", name != "broker")):
            _receive(name, begun[name][1], draft)
            if name == "broker" and start and _has_moves(draft, start):
                return None
    listings = {
        service: {name: File.of(draft / name) for name in folder.files(draft, service)}
        for service in folder.SERVICES
        if service in begun
    }
    if not (services := {name: listing for name, listing in listings.items() if listing}):
        raise InvalidError("--without leaves nothing to back up.")
    taken = [*begun.values()][-1][0]
    return Manifest(format=FORMAT, lineshaft=version("lineshaft"), taken=taken, services=services)


@contextmanager
def _reaching(service: str) -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        raise UnavailableError(
            f"{error} To back up the others alone, add --without {service}."
        ) from None


def _receive(service: str, pieces: Pieces, draft: Path) -> None:
    for name, own in groupby(pieces, lambda piece: piece[0]):
        if not belongs(name, service):
            raise LineshaftError(f"{shorten(name)} is no file of the {service}. Is it newer?")
        files.write(draft / name, (data for _, data in own))
    database = draft / folder.database_file(service)
    if Path(f"{database}-wal").exists():
        # A database that is too damaged for this keeps its WAL beside it.
        with _opened(database) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _has_moves(draft: Path, start: int) -> bool:
    with _opened(draft / folder.database_file("broker")) as connection:
        rows = connection.execute("SELECT entry FROM log_events WHERE position > ?", [start])
        with closing(rows):
            return any(pb.Entry.FromString(body).event.type in moves.BINDING for (body,) in rows)
    return False


@contextmanager
def _opened(database: Path) -> Iterator[sqlite3.Connection]:
    """Damage ends the block, and is no error."""
    try:
        with closing(sqlite3.connect(database)) as connection:
            # So that it needs no shared memory, which a network drive may lack.
            connection.execute("PRAGMA locking_mode=EXCLUSIVE")
            yield connection
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise OSError(0, str(error)) from None


@contextmanager
def _drafting(dest: Path) -> Iterator[Path]:
    """Gives a folder inside the destination. A failure leaves the destination as it was."""
    draft, made = dest / folder.UNFINISHED_BACKUP, not dest.exists()
    try:
        _check_free(dest)
        dest.mkdir(0o700, parents=True, exist_ok=True)
        sync_folder(dest.resolve().parent)
        draft.mkdir(0o700, exist_ok=True)
        with FileLock(draft / _LOCK, timeout=0):
            _check_free(dest)
            try:
                _clear(dest)
                yield draft
            finally:
                if not (dest / folder.MANIFEST).exists():
                    _clear(dest)
                shutil.rmtree(draft, ignore_errors=True)
                if made:
                    with suppress(OSError):
                        dest.rmdir()  # only if it is empty
    except Timeout:
        raise ConflictError(f"another backup is being written to {dest}.") from None
    except OSError as error:
        cause = f"{error.strerror} ({error.filename})" if error.filename else error.strerror
        raise FullError(f"cannot back up to {dest}: {cause}. Nothing is kept of it.") from None


def _check_free(dest: Path) -> None:
    """Only what a killed backup has left may be written over."""
    example = f'"{dest}/monday"'
    if (dest / folder.MANIFEST).exists():
        raise ConflictError(f"{dest} holds a backup, which is never replaced. Name a new folder.")
    if dest.is_dir() and any(dest.iterdir()) and not (dest / folder.UNFINISHED_BACKUP).is_dir():
        raise ConflictError(f"{dest} is not empty. Name a new folder, such as {example}.")
    if dest.exists() and not dest.is_dir():
        raise ConflictError(f"{dest} is a file. A backup is a folder; name a new one.")


def _clear(backup: Path) -> None:
    for entry in (backup / name for service in _ORDER for name in folder.entries(service)):
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink(missing_ok=True)


def _announce(link: BlockingLink, dest: Path, manifest: Manifest) -> None:
    data = {"folder": str(dest.resolve()), "services": [*manifest.services], "bytes": manifest.size}
    event = new_event("backup.taken", "lineshaft/backup", data)
    try:
        finish(Publisher(link).publish(events=[event]))
    except LineshaftError as error:
        tell(f"warning: the backup is whole, but no event tells of it: {error}")
