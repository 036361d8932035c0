"""Making a data folder from a backup.

The new files are made ready in a folder of their own. Then a plan of the exchange is stored, which
keeps servers from starting until it is carried out, if need be by the next restore.
"""

import asyncio
import getpass
import json
import shutil
import time
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, InvalidError, LineshaftError, _durable
from lineshaft_broker import restoring as broker
from lineshaft_chassis import announcer, folder
from lineshaft_chassis.database import Database, Transaction
from lineshaft_chassis.restores import Restore
from lineshaft_chassis.snapshots import PIECE_BYTES
from lineshaft_cli.backup import files
from lineshaft_cli.backup.manifest import Manifest, differences
from lineshaft_cli.output import tell

_DRAFT = "restore.draft"
#: They act on a restore at their next start.
_TOLD = ("registry", "runtime")


@dataclass(frozen=True)
class Plan:
    #: The time of the backup.
    taken: int
    services: list[str]
    #: What the folder held, and the folder in it that takes that.
    old: list[str]
    aside: str


def bring_back(source: Path, data: Path, chosen: Collection[str], replace: bool) -> Plan:
    manifest = Manifest.read(source)
    if lacking := sorted(set(chosen) - set(manifest.services)):
        raise InvalidError(f"{source} has no {lacking[0]}, but {', '.join(manifest.services)}.")
    services = [name for name in manifest.services if name in (chosen or manifest.services)]
    if folder.is_backup(data):
        raise ConflictError(f"{data} is a backup. Name a data folder with --data.")
    with ExitStack() as stack:
        if data.exists():  # the quick refusals come before the slow check
            _occupy(data, stack)
            done, wanted = _finish(data), {*services, "gateway"}
            if done and done.taken == manifest.taken and {*done.services, "gateway"} == wanted:
                return done
            _displaced(data, chosen, replace)
        _check(source, manifest, services)
        stack.close()
        _occupy(data, stack)
        old = _displaced(data, chosen, replace)
        if "gateway" in services and (data / "gateway.id").exists():
            services.remove("gateway")
            tell("The folder's gateway keeps its own files, which may hold samples not yet sent.")
        elif "gateway" in services:
            old += [name for name in folder.entries("gateway") if (data / name).exists()]
        try:
            _draft(source, manifest, services, data / _DRAFT)
            plan = Plan(manifest.taken, services, old, _free_name(data))
            _durable.replace(data / folder.UNFINISHED_RESTORE, json.dumps(asdict(plan)))
        except (OSError, FullError) as error:
            cause = str(getattr(error, "strerror", error)).partition(". ")[0].rstrip(".")
            raise FullError(
                f"cannot restore to {data}: {cause}. The folder is as it was."
            ) from None
        finally:
            if not (data / folder.UNFINISHED_RESTORE).exists():
                shutil.rmtree(data / _DRAFT, ignore_errors=True)
        _finish(data)
    return plan


def _occupy(data: Path, stack: ExitStack) -> None:
    try:
        stack.enter_context(folder.occupy(data, folder.SERVICES))
    except ConflictError:
        raise ConflictError(
            f"the data folder {data} is in use. Stop all that runs on it, or restore to another "
            "folder with --data."
        ) from None


def _displaced(data: Path, chosen: Collection[str], replace: bool) -> list[str]:
    """Also the services that the backup lacks, whose state would not fit the others'."""
    names = [
        name
        for service in folder.STORING
        if service in (chosen or folder.STORING)
        for name in (
            *folder.entries(service),
            f"{folder.database_file(service)}-shm",
            folder.restored_file(service),
        )
        if (data / name).exists()
    ]
    if names and not replace:
        raise ConflictError(
            f"the data folder {data} holds data already ({names[0]}). Add --replace to set that "
            "aside, or restore to another folder with --data."
        )
    return names


def _check(place: Path, manifest: Manifest, services: list[str]) -> None:
    if problems := differences(place, *(manifest.services[name] for name in services)):
        lines = [f"{place / name}: {text}." for name, text in problems.items()]
        raise LineshaftError("\n".join(["files are damaged, so nothing is restored.", *lines[:20]]))


def _draft(source: Path, manifest: Manifest, services: list[str], draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(0o700)
    for name in (name for service in services for name in manifest.services[service]):
        with (source / name).open("rb") as stream:
            files.write(draft / name, iter(partial(stream.read, PIECE_BYTES), b""))
    _check(draft, manifest, services)
    restore = Restore(manifest.taken, time.time_ns(), str(source.resolve()), _user())
    for service in (name for name in services if name in folder.STORING):
        try:
            asyncio.run(_adjust(service, draft, restore))
        except ConflictError as error:
            raise ConflictError(str(error).replace(str(draft), str(source))) from None
        except FullError:
            raise
        except LineshaftError as error:
            # It is put in place all the same, so that what is whole in it can be saved.
            cause = str(error).replace(str(draft), str(source))
            tell(f"warning: the {service} may not start: {cause}")
        if service in _TOLD:
            restore.leave(draft, service)
    _durable.sync_folder(draft)


async def _adjust(service: str, draft: Path, restore: Restore) -> None:
    """Numbers that were given out after the backup are not given out again."""
    schema = import_module(f"lineshaft_{service}.schema")

    def work(tx: Transaction) -> None:
        if service == "broker":
            broker.resume(restore, tx)
        else:
            announcer.number_from(schema.announcements, restore.origin, tx)

    async with Database(draft, schema.SCHEMA) as database:
        try:
            await database.write(work)
        except sa.exc.IntegrityError:
            raise ConflictError("this machine's clock is behind the backup. Set it.") from None


def _finish(data: Path) -> Plan | None:
    """Carries out the stored plan, if there is one. Every step is safe to repeat."""
    file, draft = data / folder.UNFINISHED_RESTORE, data / _DRAFT
    if not file.exists():
        return None
    plan = Plan(**json.loads(file.read_bytes()))
    if plan.old:
        (aside := data / plan.aside).mkdir(0o700, exist_ok=True)
        for name in plan.old:
            if not (aside / name).exists() and (data / name).exists():
                (data / name).rename(aside / name)
        _durable.sync_folder(aside)
        _durable.sync_folder(data)
    if draft.exists():
        for entry in sorted(draft.iterdir()):
            entry.rename(data / entry.name)
        _durable.sync_folder(data)
        draft.rmdir()
    file.unlink()
    _durable.sync_folder(data)
    return plan


def _free_name(data: Path) -> str:
    name = time.strftime("replaced-%Y%m%d-%H%M%S")
    while (data / name).exists():
        name += "+"
    return name


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""
