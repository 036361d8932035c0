"""Backups and restores of stopped folders, and all that can go wrong with their files."""

import itertools
import json
import os
import shutil
import sqlite3
import stat
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pytest

from lineshaft import ConflictError, FullError, LineshaftError, UnavailableError
from lineshaft._site import Site as Place
from lineshaft_chassis import folder
from lineshaft_cli.backup import manifest, sources, taking
from lineshaft_cli.backup.restoring import bring_back
from tests.harness import Machine, Site

VALUES = np.random.default_rng(1).random(60_000)


def back_up(data, dest, *without):
    return taking.take(Place(None, None, data), dest, without)


def restore(source, data, replace=True):
    return bring_back(source, data, (), replace)


def content(place):
    files = (file for file in place.rglob("*") if file.is_file() and file.suffix != ".lock")
    return {file.relative_to(place).as_posix(): file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A killed server's site, with a backup of it."""
    with Site(tmp_path_factory.mktemp("killed")) as site:
        site.up()
        plant = site.connect()
        plant.publish("a/t", 10**18 + np.arange(len(VALUES)) * 10**9, VALUES)
        plant.read("a/t")
    back_up(site.data, site.folder / "backup")
    return site


@pytest.fixture
def backup(killed, tmp_path):
    return shutil.copytree(killed.folder / "backup", tmp_path / "backup")


def test_backup_is_plain_private_files_that_verify_checks_and_no_server_runs_on(site, backup):
    assert {f"{name}.sqlite" for name in folder.STORING} < (before := content(backup)).keys()
    assert not [name for name in before if name.endswith(("-wal", "-shm"))]
    modes = {(f.is_dir(), stat.S_IMODE(f.stat().st_mode)) for f in [backup, *backup.rglob("*")]}
    assert modes == {(False, 0o600), (True, 0o700)}
    assert "60,000 samples. Nothing is damaged" in site.cli("verify", backup).stderr
    assert "is a backup" in site.cli("up", "--data", backup, "--port", 0, status=1).stderr
    assert content(backup) == before
    (backup / "admin.token").write_text("x")
    assert "file admin.token" in site.cli("verify", backup, status=1).stdout


def test_damaged_page_is_backed_up_and_restored_and_costs_nothing_else(site, backup):
    restore(backup, first := site.folder / "first")
    with (first / "historian.sqlite").open("r+b") as file:
        file.seek((file.seek(0, os.SEEK_END) // 2) // 4096 * 4096)
        file.write(b"\xff" * 4096)
    back_up(first, site.folder / "stopped")
    restore(site.folder / "stopped", site.data)
    assert b"\xff" * 4096 in (site.data / "historian.sqlite").read_bytes()
    site.up()
    site.cli("backup", site.folder / "running")
    restore(site.folder / "running", site.folder / "last")
    plant = site.connect()
    plant.publish("a/new", [10**18], [1.5])
    assert plant.read("a/new").value == 1.5
    assert len(list(plant.events(types="backup.restored"))) == 2


@pytest.mark.parametrize("service", ["historian", "registry", "broker"])
def test_no_damaged_page_keeps_a_database_from_being_saved(backup, tmp_path, service):
    file = backup / f"{service}.sqlite"
    whole, data = file.read_bytes(), tmp_path / "data"
    for page in range(0, 18, 3):
        data.mkdir()
        damaged = whole[: page * 4096] + b"\xff" * 4096 + whole[(page + 1) * 4096 :]
        (data / file.name).write_bytes(damaged)
        back_up(data, tmp_path / f"copy{page}")
        assert (tmp_path / f"copy{page}" / file.name).read_bytes() == damaged
        shutil.rmtree(data)
        restore(tmp_path / f"copy{page}", tmp_path / f"restored{page}")
        assert (tmp_path / f"restored{page}" / file.name).stat().st_size >= len(whole) // 2


def test_backup_never_writes_over_anything(killed, backup, tmp_path):
    (tmp_path / "file").write_text("mine")
    before = content(tmp_path)
    for dest, why in {backup: "never replaced", tmp_path: "not empty", "file": "is a file"}.items():
        with pytest.raises(ConflictError, match=why):
            back_up(killed.data, tmp_path / dest)
    with pytest.raises(LineshaftError, match="nothing to back up"):
        back_up(tmp_path / "absent", tmp_path / "new")
    assert content(tmp_path) == before


def test_full_disk_leaves_no_backup_and_no_half_restored_folder(killed, backup, small_disk):
    restore(backup, data := small_disk.folder / "data")
    before = content(data)
    small_disk.fill()
    for room in (0, 100_000, 1_000_000):
        ballast = small_disk.folder / "ballast"
        os.truncate(ballast, ballast.stat().st_size - room)
        with pytest.raises(FullError, match="Nothing is kept"):
            back_up(killed.data, small_disk.folder / "new")
        with pytest.raises(FullError, match="as it was"):
            restore(backup, data)
        assert not (small_disk.folder / "new").exists()
        assert content(data) == before


def states(monkeypatch, place, work):
    """Copies of a folder as a kill before each rename or removal would leave it."""
    numbers, copies = itertools.count(), []

    def preserving(step):
        def preserve(path, *arguments, **options):
            if path.is_relative_to(place) and (step is not unlink or path.exists()):
                copies.append(place.with_name(f"{place.name}{next(numbers)}"))
                shutil.copytree(place, copies[-1])
            return step(path, *arguments, **options)

        return preserve

    unlink = Path.unlink
    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(Path, name, preserving(getattr(Path, name)))
        work()
    assert len(copies) > 10
    return copies


def test_killed_backup_never_looks_whole_and_is_written_anew(killed, tmp_path, monkeypatch):
    dest = tmp_path / "backup"
    left = states(monkeypatch, dest, lambda: back_up(killed.data, dest))
    unfinished = [state for state in left if not (state / folder.MANIFEST).exists()]
    for state in unfinished:
        with pytest.raises(LineshaftError, match="not finished"):
            restore(state, tmp_path / "data")
        with pytest.raises(ConflictError, match="not finished"):
            folder.check_usable(state)
    for state in unfinished[::5]:
        back_up(killed.data, state)
        assert content(state).keys() == content(dest).keys()
    assert not any(manifest.check(state) for state in left if (state / folder.MANIFEST).exists())


def test_killed_restore_loses_nothing_and_the_next_completes_it(
    killed, backup, tmp_path, monkeypatch
):
    data = shutil.copytree(killed.data, tmp_path / "data")
    old = content(data)
    with pytest.raises(ConflictError, match="Add --replace"):
        restore(backup, data, replace=False)
    left = states(monkeypatch, data, lambda: restore(backup, data))
    for state in left:
        with suppress(ConflictError):
            folder.check_usable(state)
            assert old.items() <= content(state).items()
            continue
        aside = restore(backup, state, replace=False).aside
        assert old.items() <= (content(state) | content(state / aside)).items()
        now = {name: body for name, body in content(state).items() if "replaced" not in name}
        assert now.items() <= content(data).items()
        assert {"registry.restored", "runtime.restored", "broker.sqlite"} < now.keys()
        folder.check_usable(state)


def rewrite(backup, change):
    listing = manifest.Manifest.read(backup)
    change(listing)
    listing.write(backup)


def flip(file):
    file.write_bytes((data := file.read_bytes())[:-1] + bytes([data[-1] ^ 1]))


def edit(backup, **fields):
    file = backup / folder.MANIFEST
    file.write_text(json.dumps(json.loads(file.read_text()) | fields))


def upgrade(backup):
    with closing(sqlite3.connect(file := backup / "monitor.sqlite")) as database, database:
        database.execute("UPDATE schema_versions SET version = 99")
    rewrite(backup, lambda m: m.services["monitor"].update({file.name: manifest.File.of(file)}))


def escape(backup):
    entry = {"tokens/../../x": manifest.File(size=0, sha256="")}
    rewrite(backup, lambda listing: listing.services["registry"].update(entry))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda b: flip(b / "historian.sqlite"), "historian.sqlite: has changed"),
        (lambda b: os.truncate(b / "broker.sqlite", 4096), "broker.sqlite: has 4,096 bytes"),
        (lambda b: (b / "tokens/broker.token").unlink(), "broker.token: cannot be read"),
        (lambda b: os.truncate(b / folder.MANIFEST, 200), "manifest.json is damaged"),
        (lambda b: edit(b, taken=1), "manifest.json is damaged"),
        (lambda b: (b / folder.MANIFEST).write_text("[]"), "manifest.json is damaged"),
        (escape, "manifest.json is damaged"),
        (lambda b: edit(b, format=2, services=None), "newer Lineshaft"),
        (upgrade, "backup/monitor.sqlite was written by a newer Lineshaft"),
        (lambda b: (b / folder.MANIFEST).unlink(), "is no backup"),
    ],
)
def test_damaged_or_newer_backup_changes_nothing(killed, backup, spoil, message):
    before = content(killed.data)
    spoil(backup)
    with pytest.raises(LineshaftError, match=message):
        restore(backup, killed.data)
    assert content(killed.data) == before


def test_server_that_is_stopped_during_a_copy_ends_cleanly(site, backup):
    restore(backup, site.data)
    with closing(sqlite3.connect(site.data / "monitor.sqlite")) as database, database:
        database.execute("CREATE TABLE ballast AS SELECT zeroblob(40000000)")
    server = site.up()
    with ExitStack() as stack:
        found, _ = sources.find(Place(None, None, site.data), (), stack)
        _, pieces = found["monitor"].begin(stack)
        assert server.stop() == 0
        with pytest.raises(UnavailableError):
            list(pieces)


def test_rename_between_two_copies_starts_the_backup_again(shared, plant, line, monkeypatch):
    Machine(shared, f"{line}/old").stop()
    begin, renames = sources.Running.begin, [(f"{line}/old", f"{line}/new")]

    def late(source, stack):
        if source._service == "broker" and renames:
            plant.rename_device(*renames.pop())
        return begin(source, stack)

    monkeypatch.setattr(sources.Running, "begin", late)
    back_up(shared.data, dest := shared.folder / line, "historian")
    with closing(sqlite3.connect(dest / "registry.sqlite")) as registry:
        assert (f"{line}/new",) in registry.execute("SELECT path FROM devices").fetchall()
