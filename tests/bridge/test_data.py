"""Samples, events and history."""

import csv
import io
import json
import socket

import httpx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness import web
from tests.harness.web import messages, ok, problem

START = 1_767_225_600 * 10**9  # 2026-01-01T01:00+01:00


def test_samples_come_back_exactly(api, line):
    numbers = iter(range(10**6))
    integers = st.integers(-(2**63), 2**63 - 1)
    floats = st.floats(allow_nan=False, allow_infinity=False)
    kinds = {"integer": integers, "float": floats, "boolean": st.booleans(), "text": st.text()}

    @settings(max_examples=30)
    @given(st.data(), st.sampled_from(list(kinds)))
    def check(data, kind):
        path = f"{line}/{next(numbers)}"
        values = [data.draw(kinds[kind]), *data.draw(st.lists(st.none() | kinds[kind], max_size=4))]
        rows = [
            {"path": path, "time": START + 1 + index, "value": value, "type": kind}
            for index, value in enumerate(values)
        ]
        assert ok(api.post("/v1/samples", json=rows)) == {"count": len(rows)}
        found = ok(api.get("/v1/history", params={"path": path}))
        assert [repr(row["value"]) for row in found["samples"]] == list(map(repr, values))
        assert found["samples"][0]["time"] == "2026-01-01T01:00:00.000000001+01:00"
        assert found["series"] == [{"path": path, "type": kind, "sloped": False}]
        assert ok(api.get("/v1/latest", params={"path": path}))["samples"] == found["samples"][-1:]

    check()


def test_whole_number_leaves_room_for_fractions_and_a_huge_one_stays_exact(api, plant, line):
    for name, value in (("t", 20), ("t", 20.5), ("n", 2**53 + 1), ("n", 3)):
        ok(api.post("/v1/samples", json={"path": f"{line}/{name}", "value": value}))
    assert plant.history(f"{line}/t").values.tolist() == [20, 20.5]
    assert plant.history(f"{line}/n").values.tolist() == [2**53 + 1, 3]


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ({"time": 1767225600}, "samples[1]: 1767225600 is no time"),
        ({"time": 1767225600000}, "samples[1]: 1767225600000 is no time"),
        ({"time": "2026-10-25T02:30"}, "comes twice or never"),
        ({"qualty": "bad"}, 'Did you mean "quality"'),
        ({"value": [1]}, "samples[1]: a value is a number"),
        ({"value": "hot"}, "this is a number, not 'hot'"),
        ({"path": "a/#"}, "is a pattern"),
    ],
)
def test_wrong_sample_is_named_and_none_is_stored(api, line, row, told):
    good = {"path": f"{line}/t", "value": 1.5}
    assert told in problem(api.post("/v1/samples", json=[good, good | row]), 400)
    problem(api.get("/v1/history", params={"path": f"{line}/t"}), 404)


def test_key_stores_once_also_after_a_kill_and_belongs_to_its_token(site):
    site.server = site.up()
    other, key = site.token("operator"), {"Idempotency-Key": "k"}
    event = {"type": "part.made", "source": "a", "data": {"n": 2**64}}
    first = ok(web.client(site).post("/v1/events", json=event, headers=key))
    sample = {"json": {"path": "a/t", "value": 1}, "headers": {"Idempotency-Key": "s"}}
    ok(web.client(site).post("/v1/samples", **sample))
    site.server.restart()
    api = web.client(site)
    assert ok(api.post("/v1/events", json=[event], headers=key)) == first
    assert "other data" in problem(
        api.post("/v1/events", json=event | {"data": 1}, headers=key), 409
    )
    assert ok(web.client(site, other).post("/v1/events", json=event, headers=key)) != first
    ok(api.post("/v1/samples", **sample))
    stored = ok(api.get("/v1/events?type=part.*"))["events"]
    assert [each["data"] for each in stored] == [{"n": 2**64}] * 2
    assert stored[0]["id"] == first["ids"][0]
    assert len(ok(api.get("/v1/history?path=a/t"))["samples"]) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_cloud_event_is_taken_as_any_program_encodes_it(api, plant, line, encoding):
    event = {"specversion": "1.0", "id": line, "type": "a.b", "source": line, "data": "größer"}
    body = json.dumps(event, ensure_ascii=False).encode(encoding)
    assert ok(api.post("/v1/events", content=body)) == {"ids": [line]}
    assert [each.data for each in plant.events(line)] == ["größer"]


def test_repeated_cloud_event_is_stored_once_under_its_decoded_source(api, plant, line):
    event = {"specversion": "1.0", "id": "1", "type": "a.b", "source": f"/{line}/S%C3%A4ge"}
    for each in (event, event | {"traceparent": "00-1"}, event | {"id": "2"}):
        ok(api.post("/v1/events", json=each))
    assert '"data"' in problem(api.post("/v1/events", json=event | {"subject": "4711"}), 400)
    stored = [(each.source, each.id) for each in plant.events(line)]
    assert stored == [(f"{line}/Säge", "1"), (f"{line}/Säge", "2")]


def test_undated_samples_of_one_series_are_all_kept_in_order(api, plant, line):
    rows = [{"path": f"{line}/{name}", "value": n} for n in range(3) for name in "ab"]
    ok(api.post("/v1/samples", json=rows))
    a, b = (plant.history(f"{line}/{name}") for name in "ab")
    assert a.values.tolist() == b.values.tolist() == [0, 1, 2]
    assert a.times.tolist() == b.times.tolist()


@pytest.mark.parametrize("header", ["Idempotency-Key", "X-Idempotency-Key"])
def test_key_is_refused_with_a_time_that_would_differ_in_a_repeat(api, plant, line, header):
    event, sample = {"type": "a.b", "source": line}, {"path": f"{line}/t", "value": 1}
    for route, body in (("/v1/events", event), ("/v1/samples", sample)):
        key = {header: route}
        refused = api.post(route, json=body | {"time": "-1s"}, headers=key)
        assert "another time" in problem(refused, 400)
        for _ in range(2):
            ok(api.post(route, json=body | {"time": "2026-01-01"}, headers=key))
    assert len(list(plant.events(line, start="2025-12-01"))) == 1


def test_head_gives_the_headers_alone_also_of_a_long_or_endless_answer(api, line):
    rows = [{"path": line, "time": START + n, "value": n} for n in range(3000)]
    ok(api.post("/v1/samples", json=rows))
    kinds = {
        "/v1/watch": "text/event-stream",
        f"/v1/history?path={line}&from=2025-12-01&format=csv": "text/csv",
        "/v1/me": "application/json",
    }
    for route, kind in kinds.items():
        answer = api.head(route)
        assert (answer.status_code, answer.headers["Content-Type"].split(";")[0]) == (200, kind)
    assert ok(api.get("/v1/me"))["role"] == "admin"
    assert api.head(f"/v1/call/{line}/stop").status_code == 405


def test_common_slips_are_told_their_way_out(api):
    assert 'Leave out the "/"' in problem(api.get("/v1/devices/"), 404)
    assert '"/v1/devices?path=a/b"' in problem(api.get("/v1/devices/a/b"), 404)
    assert 'give "path"' in problem(api.get("/v1/latest"), 400)
    assert '"source"' in problem(api.post("/v1/events", json={"type": "a.b"}), 400)
    assert problem(api.post("/v1/call/a/b?to=1"), 400).count("queue") == 1
    with socket.create_connection((api.base_url.host, api.base_url.port), 60) as connection:
        connection.sendall("GET /v1/latest?path=Säge HTTP/1.1\r\nHost: a\r\n\r\n".encode())
        assert b"percent-encoded" in connection.makefile("rb").read()


def test_pull_point_gives_events_until_they_are_acknowledged(api, line):
    route = f"/v1/pull-points/{line}"
    point = ok(api.put(route, json={"filter": {"paths": line}, "expires_after": "1h"}))
    assert (point["name"], point["expires_after"]) == (line, 3600)
    ok(
        api.post(
            "/v1/events", json=[{"type": "a", "source": f"{line}/x", "data": n} for n in range(3)]
        )
    )
    pulled = ok(api.post(f"{route}/pull", json={"max": 2, "wait": "5s"}))["deliveries"]
    assert ok(api.post(f"{route}/pull?max=2"))["deliveries"] == pulled
    ok(api.post(f"{route}/ack", json={"receipts": [each["receipt"] for each in pulled]}))
    assert [each["event"]["data"] for each in ok(api.post(f"{route}/pull"))["deliveries"]] == [2]
    ok(api.delete(route))
    problem(api.post(f"{route}/pull"), 404)


def test_pages_are_linked_and_a_table_holds_them_all(api, line):
    data = [{"n": n, "odd": bool(n % 2)} for n in range(7)]
    ok(api.post("/v1/events", json=[{"type": "a", "source": line, "data": d} for d in data]))
    first = address = f"/v1/events?path={line}&page_size=3"
    pages = []
    while address:
        answer = api.get(address)
        pages.append([event["data"]["n"] for event in ok(answer)["events"]])
        address = answer.links.get("next", {}).get("url")
    assert pages == [[0, 1, 2], [3, 4, 5], [6]]
    table = csv.DictReader(io.StringIO(api.get(first, headers={"Accept": "text/csv"}).text))
    assert [json.loads(row["data"]) for row in table] == data
    assert len(ok(api.get(f"/v1/events?path={line}&fields=odd=true"))["events"]) == 3


def test_pages_lead_back_through_one_actors_events_whatever_their_times(api, shared, line):
    clerk = web.client(shared, shared.token("operator", f"{line}-Clerk"))
    for n in range(7):
        event = {"type": "a", "source": line, "time": START + n % 3}
        ok(clerk.post("/v1/events", json=event | {"data": n}))
        ok(api.post("/v1/events", json=event | {"data": f"{line}-Clerk"}))
    address, pages = f"/v1/events?actor={line}-clerk&newest_first&page_size=3", []
    while address:
        answer = api.get(address)
        pages.append([event["data"] for event in ok(answer)["events"]])
        if address := answer.links.get("next", {}).get("url"):
            problem(api.get(address.replace("newest_first=", "newest_first=false")), 400)
        ok(clerk.post("/v1/events", json={"type": "later", "source": line}))
    assert pages == [[6, 5, 4], [3, 2, 1], [0]]
    listed = shared.json("events", "--actor", f"{line}-Clerk", "--type", "a")
    assert [event["data"] for event in listed] == list(range(7))


def test_text_is_no_formula_in_any_table(api, line):
    ok(api.post("/v1/samples", json=[{"path": f"{line}/a", "value": "=cmd|x"}]))
    ok(api.post("/v1/samples", json=[{"path": f"{line}/b", "value": -5.5}]))
    for route in ("history", "latest"):
        text = api.get(f"/v1/{route}?path={line}/+&format=csv").text
        found = {row["value"] for row in csv.DictReader(io.StringIO(text))}
        assert found == {"'=cmd|x", "-5.5"}


@pytest.fixture
def day(plant, line):
    times = START + np.arange(8640) * 10**10
    plant.publish_table(
        times, {f"{line}/a": np.arange(8640.0), f"{line}/b": np.arange(8640) % 2 > 0}
    )


@pytest.mark.usefixtures("day")
@pytest.mark.parametrize(
    ("query", "flags"),
    [
        ("", ""),
        (
            "&wide&every=1h&aggregate=count&tz=Asia/Tokyo",
            "--wide --every 1h --aggregate count --tz Asia/Tokyo",
        ),
        ("&during=2026-01-02&last=5", "--during 2026-01-02 --last 5"),
        (
            "&from=2026-01-01T05:00:00+01:00&to=2026-01-01T06:00",
            "--from 2026-01-01T05:00 --to 2026-01-01T06:00",
        ),
    ],
)
def test_history_as_csv_is_the_commands(api, shared, line, query, flags):
    answer = api.get(f"/v1/history?path={line}/a&path={line}/b&format=csv{query}")
    exported = shared.cli("history", f"{line}/#", "--format", "csv", *flags.split()).stdout
    assert answer.text == exported
    assert exported.count("\n") > 10


@pytest.mark.usefixtures("day")
def test_requests_of_excel_and_grafana_are_answered(shared, line):
    excel = web.client(shared, "", auth=httpx.BasicAuth("anybody", shared.token("viewer")))
    book = openpyxl.load_workbook(
        io.BytesIO(excel.get(f"/v1/history?path={line}/a&format=xlsx").content)
    )
    assert book.active.max_row == 8641
    span = "from=2026-01-01T00:00:00.000Z&to=2026-01-02T00:00:00.000Z"
    text = excel.get(f"/v1/history?path={line}/a&{span}&points=100&wide&format=csv").text
    values = [float(row[f"{line}/a"]) for row in csv.DictReader(io.StringIO(text))]
    assert len(values) <= 100
    assert (min(values), max(values)) == (0, 8639)
    states = ok(excel.get(f"/v1/history?path={line}/b&{span}&aggregate=time_in_state"))["samples"]
    assert {row["state"] for row in states} >= {"true", "false"}
    assert '"#" is "%23"' in problem(excel.get(f"/v1/history?path={line}/#"), 400)


def test_answer_that_breaks_off_never_looks_whole(site):
    site.serve("registry", "broker")
    historian = site.serve("historian")
    console = site.launch("serve", "console", "--data", site.data, "--http-port", 0).ready()
    count = 1_500_000
    site.connect().publish("a/b", START + np.arange(count), np.random.default_rng(1).random(count))
    api = web.client(site, server=console)
    with api.stream("GET", "/v1/history?path=a/b&format=csv") as answer:
        next(answer.iter_raw())  # and leave, which must free its writer
    with api.stream("GET", "/v1/history?path=a/b&format=csv") as answer:
        historian.kill()
        with pytest.raises(httpx.TransportError):
            answer.read()
    unavailable = api.get("/v1/history?path=a/b")
    assert "historian" in problem(unavailable, 503)
    assert unavailable.headers["Retry-After"] == "1"
    assert console.stop() == 0


def told(stream, count):
    news = (each for each in stream if each[0] != "position")
    return [next(news) for _ in range(count)]


def test_server_sent_events_go_on_after_the_last_id(api, plant, line):
    route = f"/v1/watch?signal={line}&path={line}"
    with api.stream("GET", route) as answer:
        assert answer.headers["Content-Type"] == "text/event-stream"
        stream = messages(answer)
        assert next(stream)[0] == "position"
        plant.emit("a.b", f"{line}/x", "one\n\nevent: forged\r")
        [(name, mark, event)] = told(stream, 1)
    assert (name, event["data"]) == ("event", "one\n\nevent: forged\r")
    plant.publish(f"{line}/n", [START], [2**62 + 1])
    plant.publish(f"{line}/n", [START - 1], [1], backfill=True)
    with api.stream("GET", route, headers={"Last-Event-ID": mark}) as answer:
        found = [(name, rows[0]["value"]) for name, _, rows in told(messages(answer), 2)]
    assert found == [("samples", 2**62 + 1), ("backfill", 1)]
    with api.stream("GET", route, headers={"Last-Event-ID": str(10**17)}) as answer:
        assert next(messages(answer))[0] == "gap"


def test_server_sent_events_end_with_their_token(api, shared, line):
    with web.client(shared, shared.token("viewer", line)).stream(
        "GET", "/v1/watch?type=no"
    ) as answer:
        ok(api.delete(f"/v1/tokens/{line}"))
        news = [(name, data["status"]) for name, _, data in messages(answer) if name != "position"]
    assert news == [("problem", 401)]


def test_display_gets_only_the_newest_live_sample_of_each_signal(api, plant, line):
    end = ok(api.get("/v1/log"))["end"]
    plant.publish_table(
        START + np.arange(500), {f"{line}/{n}": np.arange(500.0) + n for n in (0, 1)}
    )
    plant.publish(f"{line}/0", [START + 600], [7.0], backfill=True)
    plant.publish(f"{line}/1", [START + 600], [np.nan])
    plant.emit("end", line)
    wanted = {"signals": [line], "events": {"paths": [line]}, "after": end, "latest": True}
    with api.stream("POST", "/v1/watch", json=wanted) as answer:
        (_, _, rows), (last, *_) = told(messages(answer), 2)
    assert [(row["value"], row["quality"]) for row in rows] == [(499, "good"), (None, "bad")]
    assert last == "event"
