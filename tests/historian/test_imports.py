"""Imports through the API, with the real process that reads the file."""

import asyncio
import inspect
import io
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pyarrow as pa
import pyarrow.parquet
import pytest

from lineshaft import ConflictError, InvalidError, LineshaftError, NotFoundError
from lineshaft import v1 as pb
from lineshaft_cli import importing
from lineshaft_cli.options import stream
from lineshaft_historian.imports import child
from tests.cli.test_import import stored
from tests.harness import until

TEXT = "Zeit;Flow m3/h;Nr;Zustand\n01.02.2025 10:00;1,5;007;an\n01.02.2025 10:01;Bad;008;Lauf\n"


class Caller:
    def __init__(self, site, token=None):
        self.site, self.token = site, token

    def __call__(self, verb, **fields):
        request, response = (getattr(pb, f"{verb}Import{end}") for end in ("Request", "Response"))
        answer = self.site.ask(request(**{"id": "a"} | fields), response, self.token)
        return getattr(answer, "upload", None)

    def finish(self, verb, **options):
        self(verb, options=options, wait=0)
        return until(lambda: (told := self("Get", wait=10**10)).progress == 1 and ended(told), 120)


def ended(told):
    return told.state >= pb.IMPORT_STATE_ASKING and told


def reader_of(server):
    def found():
        children = psutil.Process(server.process.pid).children()
        return [each for each in children if "lineshaft_historian.imports" in each.cmdline()]

    return until(found)[0]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_api_has_every_option_of_the_command():
    command = set(inspect.signature(importing.import_).parameters)
    command -= {"file", "dry_run", "json", "data", "day_first", "month_first", "year_first", "tz"}
    fields = {
        field.name.replace("columns", "column") for field in pb.ImportOptions.DESCRIPTOR.fields
    }
    assert fields - {"timezone", "date_order"} == command


def test_import_stores_what_the_command_stores_once_and_in_the_callers_name(shared, plant, line):
    ask, data = Caller(shared, shared.token("operator", f"ann-{line}")), TEXT.encode("utf-16")
    (file := shared.folder / f"{line}.csv").write_bytes(data)
    words = ["--device", f"{line}/command", "--day-first", "--text", "Nr"]
    shared.cli("import", file, *words)
    position = shared.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).end
    options = {"device": f"{line}/api", "date_order": pb.DATE_ORDER_DAY_FIRST, "text": ["Nr"]}
    ask("Upload", data=data[:51], size=len(data), file=file.name)
    with pytest.raises(ConflictError, match="only 51 of"):
        ask("Store", options=options)
    ask("Upload", data=data[51:], offset=51, size=len(data))
    ask("Store", options=options, wait=0)
    told = ask.finish("Store", **options)
    assert (told.state, told.report.samples) == (pb.IMPORT_STATE_STORED, 6)
    assert ask("Store", options=options, wait=0) == told
    assert stored(plant, f"{line}/api") == stored(plant, f"{line}/command") != {}
    by_command, by_api = plant.events(line, types=["history.imported"])
    assert by_api.data == by_command.data | {"device": f"{line}/api"}
    assert by_api.actor == f"ann-{line}"
    request = pb.SubscribeRequest(signals=[f"{line}/api/#"], after=position)
    log = stream(plant, request, pb.SubscribeResponse)
    assert next(entry for answer in log for entry in answer.entries).backfill
    log.close()
    assert ask("Upload", data=data).state == pb.IMPORT_STATE_UPLOADED


def test_upload_is_its_uploaders_alone(shared):
    mine, theirs = (Caller(shared, shared.token(role)) for role in ("operator", "admin"))
    mine("Upload", data=b"mine")
    for verb, fields in {"Get": {}, "Store": {"options": {"device": "a"}}}.items():
        with pytest.raises(NotFoundError):
            theirs(verb, **fields)
    theirs("Upload", data=b"their own")
    theirs("Delete")
    listed = shared.ask(pb.ListImportsRequest(), pb.ListImportsResponse, mine.token).imports
    assert [(each.id, each.size) for each in listed] == [("a", 4)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"device": ""}, 'the option "device"'),
        ({"device": "a/#"}, "a/#"),
        ({"timezone": "Europe/Berlim"}, "Europe/Berlin"),
        ({"decimal": ";"}, 'the option "decimal"'),
        ({"encoding": "a\0"}, "unknown encoding"),
        ({"encoding": "idna"}, "unknown encoding"),
        ({"header": 0}, "from 1"),
    ],
)
def test_wrong_option_is_refused_at_once(shared, options, words):
    ask = Caller(shared, shared.token("operator"))
    ask("Upload", data=b"1")
    with pytest.raises(InvalidError, match=words):
        ask("Preview", options={"device": "a"} | options)


def test_reader_yields_to_the_server_and_nothing_outlives_a_kill(site):
    # With no broker to ask for the stored types, a reader waits for two minutes.
    server, ask = site.serve("registry", "historian"), Caller(site)
    ask("Upload", data=b"time,a\n1741946400,1\n")

    def held(verb):
        ask(verb, options={"device": "a"}, wait=0)
        until(lambda: ask("Get").progress == 1, 120)
        return reader_of(server)

    reader = held("Store")
    assert reader.nice() == min(os.nice(0) + 10, 19)
    assert site.admin_token not in str([reader.cmdline(), reader.environ()])
    for verb, fields in {"Preview": {"options": {"device": "a"}}, "Upload": {"data": b"2"}}.items():
        with pytest.raises(ConflictError, match="is being stored"):
            ask(verb, **fields)
    ask("Delete")
    assert is_gone(reader)
    assert not list((site.data / "uploads").iterdir())

    ask("Upload", data=b"time,a\n1741946400,1\n")
    held("Preview").kill()
    assert "ended with status -9" in until(lambda: ended(ask("Get"))).problem

    reader = held("Preview")
    server.signal(signal.SIGKILL)
    until(lambda: is_gone(reader))
    server.restart()
    assert not (site.data / "uploads").exists()
    with pytest.raises(NotFoundError):
        ask("Get")


def run(shared, file, seconds=120, **limits):
    told = pb.Import(file="a", dry_run=True, options={"device": "unstored"})
    job = child.Job(file, told, shared.url, shared.admin_token, **limits)
    news = []
    with ThreadPoolExecutor(1) as threads:
        return asyncio.run(child.run(job, news.append, threads, seconds)), news


def test_parquet_is_read_within_the_limits_and_progress_is_told(shared, tmp_path):
    table, stream = pa.table({"time": [1741946400], "a": [1.5]}), io.BytesIO()
    pyarrow.parquet.write_table(table, stream)
    (tmp_path / "a").write_bytes(stream.getvalue())
    outcome, news = run(shared, tmp_path / "a")
    assert outcome.report.samples == 1
    states = pb.IMPORT_STATE_CHECKING, pb.IMPORT_STATE_READING
    assert [(n.state, n.progress) for n in news] == [(s, p) for s in states for p in (0, 1)]


def test_reader_is_stopped_at_its_limit_of_time(shared, tmp_path):
    with pytest.raises(LineshaftError, match="takes longer than"):
        run(shared, tmp_path / "a", seconds=0)


def test_reader_is_stopped_at_its_limit_of_memory(shared, tmp_path):
    (tmp_path / "a").write_text("time,a\n" + "," * 15_000_000 + "\n1741946400,1\n")
    outcome, _ = run(shared, tmp_path / "a", memory=300 << 20)
    assert outcome.problem.startswith("the file needs more than 300 MB")
