"""The event archive, against a list."""

import asyncio
import fnmatch
import json
import random

import pytest
import sqlalchemy as sa

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft_chassis.database import Database
from lineshaft_historian import archive, event_search, queries, schema


def event(type="a", source="line1", data=None, time=1, **more):
    return pb.Event(type=type, source=source, data_json=json.dumps(data), time=time, **more)


class Archive:
    def __init__(self, database, run):
        self.database, self.run = database, run

    def add(self, events, add=archive.add):
        async def write():
            await self.database.write(lambda tx: add(tx, events))

        self.run(write())

    def page(self, paths=(), types=(), **fields):
        request = pb.ReadEventsRequest(filter=pb.EventFilter(paths=paths, types=types), **fields)

        async def read():
            query = archive.Query(self.database, request, *queries.span(request))
            return [response async for response in query.responses()]

        responses = self.run(read())
        assert not any(response.next_page_token for response in responses[:-1])
        token = responses[-1].next_page_token if responses else ""
        return [each for response in responses for each in response.events], token

    def data(self, **fields):
        return [json.loads(each.data_json) for each in self.page(**fields)[0]]


@pytest.fixture
def kept(tmp_path):
    with asyncio.Runner() as runner:
        database = runner.run(Database(tmp_path, schema.SCHEMA).__aenter__())
        yield Archive(database, runner.run)
        runner.run(database.__aexit__())


@pytest.mark.parametrize("seed", range(3))
def test_pages_hold_the_matching_events_once_and_in_order(kept, seed, monkeypatch):
    monkeypatch.setattr(archive, "_STEP_ROWS", 7)
    monkeypatch.setattr(archive, "_STEP_BYTES", 200)
    monkeypatch.setattr(event_search, "_LISTED_NAMES", 2)
    rng, model, devices = random.Random(seed), [], ["p/a", "p/ab", "p/ü", "q/a", "q/z"]
    for n in range(300):
        type, source = rng.choice(["x.on", "x.off", "y.on"] * 9 + ["rare"]), rng.choice(devices)
        new = event(type, source, {"lot": n % 5}, rng.choice([n, n, rng.randrange(300)]), id=str(n))
        if n % 70 == 69:
            old = rng.choice([each for each in devices if each != source])
            new = event("device.renamed", source, {"from": old}, n, id=str(n))
            kept.add(new, archive.add_rename)
            for each, _ in model:
                each.source = source if each.source == old else each.source
        else:
            kept.add([new])
        model.append((new, f"{new.type} {new.source} {new.data_json}"))
    for _ in range(60):
        start, end = rng.choice([(0, 999), sorted(rng.sample(range(300), 2))])
        path, type = (
            rng.choice(["#", "p/#", "+/a", *devices]),
            rng.choice(["*", "*.on", "x.*", "rare", "none"]),
        )
        text, fields = rng.choice(["", "", "Q/Z", "off"]), rng.choice([{}, {}, {"lot": "3"}])
        last, size = rng.choice([0, 0, 1, 30]), rng.choice([0, 4, 25])
        expected = [
            each
            for each, as_stored in model
            if start <= each.time < end and fnmatch.fnmatch(each.type, type)
            if fnmatch.fnmatch(each.source, path.replace("#", "*").replace("+", "?"))
            if text.lower() in f"{as_stored} {each.source}"
            if not fields or json.loads(each.data_json).get("lot") == 3
        ][-last:]
        found, token = [], ""
        while token or not found:
            options = {"text": text, "fields": fields, "last": last, "page_size": size}
            page, token = kept.page(
                [path], [type], start=start, end=end, page_token=token, **options
            )
            assert page == expected[len(found) :][: size or None]
            if not (found := found + page):
                break
        assert found == expected


def test_text_is_found_in_any_case_and_not_in_the_escapes_of_json(kept):
    data = [{"note": 'STRAẞE "7"\nÖl'}, ["100%", 4711, True], "a_b\0c", {"x": "ab", "y": "cd"}]
    kept.add([event(data=each) for each in data] + [event("Door.Open", "ΟΔΟΣ", actor="Zoë")])
    for text, expected in [
        ("strasse", [0]),
        ('"7"\no\u0308L', [0]),
        ("NOTE", [0]),
        ("u00", []),
        ("\\n", []),
        ("{", []),
        ("%", [1]),
        ("471", [1]),
        ("true", [1]),
        ("_", [2]),
        ("\0C", [2]),
        ("abcd", []),
        ("door.o", [4]),
        ("οδος", [4]),
        ("ZOË", [4]),
    ]:
        assert kept.data(text=text) == [[*data, None][n] for n in expected], text


def test_field_equals_the_text_or_the_json_that_it_spells(kept):
    values = [1, "1", 1.0, True, 11, "01", "Ü", "ü", None, "", {"id": 1}]
    kept.add([event(data={"lot": each}) for each in values] + [event(data="lot 1")])
    for name, text, expected in [
        ("lot", "1", [1, "1", 1.0]),
        ("lot", "1e0", [1, 1.0]),
        ("lot", '"1"', ["1"]),
        ("lot", "01", ["01"]),
        ("lot", "true", [True]),
        ("lot", "Ü", ["Ü"]),
        ("lot", "null", [None]),
        ("lot", "", [""]),
        ("lot.id", "1", [{"id": 1}]),
        ("LOT", "1", []),
    ]:
        assert repr([each["lot"] for each in kept.data(fields={name: text})]) == repr(expected)


def test_new_events_do_not_shift_the_pages_and_a_wrong_token_is_refused(kept):
    kept.add([event(data=n) for n in range(6)])
    (_, token), (_, of_last) = kept.page(page_size=4), kept.page(page_size=2, last=3)
    kept.add([event(data=6, time=0)])
    assert kept.data(page_token=token) == [4, 5, 6]
    assert kept.data(page_token=of_last, last=3) == [5]
    for wrong in [
        {"page_token": "x"},
        {"page_token": f"1{token}"},
        {"page_token": token, "text": "a"},
    ]:
        with pytest.raises(InvalidError, match="does not belong to this query"):
            kept.page(**wrong)


def test_narrow_query_does_not_read_the_whole_archive(kept, monkeypatch):
    monkeypatch.setattr(archive, "_STEP_ROWS", 100)
    events = [event("common", f"line1/{n % 9}", n, time=1000 + n) for n in range(20_000)]
    for n in (300, 9000, 19_000):
        events[n] = event("very.rare", "line2/lone", n, time=5)
    kept.add(events)
    steps = []

    @sa.event.listens_for(kept.database._engine, "checkout")
    def count_instructions(driver, *_):
        driver.set_progress_handler(lambda: steps.append(100), 100)

    for query in [
        {"types": ["*.rare"]},
        {"paths": ["+/lone"], "start": 0},
        {"end": 6, "paths": ["+/+"], "types": ["common", "very.*"]},
        {"types": ["very.rare"], "last": 3, "text": "lone"},
    ]:
        steps.clear()
        assert kept.data(**query) == [300, 9000, 19_000]
        assert 0 < sum(steps) < len(events), query
