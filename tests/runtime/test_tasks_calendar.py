from datetime import timedelta

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from icalendar import Calendar

from lineshaft import DeniedError, _times
from lineshaft_runtime.people import calendars
from lineshaft_runtime.people.tasks import Task
from tests.harness.people import Person


def entries(body, process):
    found = Calendar.from_ical(body).walk("VEVENT")
    return [each for each in found if f" of {process}:" in each["description"]]


def test_entry_keeps_its_uid_and_counts_up_as_its_task_goes_on(shared, line):
    admin, ann, bob = Person(shared), Person(shared, f"ann-{line}"), Person(shared, f"bob-{line}")
    admin.push(f"process: {line}\nsteps: [{{task: Repair, due: 1ms}}]")
    _, id = admin.order(line)
    admin.story(line, "overdue")

    def read(person):
        return entries(person.ask("ReadCalendar").calendar, line)

    seen = read(ann)
    ann.act("claim", id, planned=_times.HOUR)
    seen += read(ann)
    assert read(bob) == []
    ann.ask("ChangeWork", task=id, planned=2 * _times.HOUR)
    seen += read(ann)
    ann.act("complete", id)
    seen += read(ann)
    assert len({each["uid"] for each in seen}) == 1
    assert sorted({each["sequence"] for each in seen}) == [each["sequence"] for each in seen]
    assert [each["summary"] for each in seen] == [*["Overdue: Repair"] * 3, "Completed: Repair"]
    assert [each["status"] for each in seen] == ["TENTATIVE", *["CONFIRMED"] * 3]
    due = _times.to_datetime(ann.task(id).due).replace(microsecond=0)
    assert (seen[2].start, seen[2].end) == (due - timedelta(hours=2), due)


def test_secret_url_needs_no_token_is_not_stored_and_can_be_ended(shared, line):
    admin, ann = Person(shared), Person(shared, f"ann-{line}")
    admin.push(f"process: {line}\nsteps: [{{task: Repair, to: {ann.name}}}]")
    admin.order(line)
    url = ann.cli("calendar", "--new-url").stdout.strip()
    with httpx.Client(trust_env=False, base_url=shared.server.http) as http:
        answer = http.get(url)
        assert answer.headers["content-type"] == "text/calendar; charset=utf-8"
        assert [each["summary"] for each in entries(answer.content, line)] == ["Repair"]
        secret = url.rpartition("/")[2].removesuffix(".ics").encode()
        assert not [f for f in shared.data.glob("runtime.*") if secret in f.read_bytes()]

        [path] = {ann.ask("CreateFeed", idempotency_key="k").path for _ in range(2)}
        assert (http.get(url).status_code, http.get(path).status_code) == (404, 200)
        with pytest.raises(DeniedError):
            ann.ask("RevokeFeed", person="admin")
        assert admin.ask("RevokeFeed", person=ann.name).found
        assert http.get(path).status_code == 404


@settings(max_examples=50)
@given(st.lists(st.sampled_from([*'ä;,:"工\t\x00\x1b', "\r\n", "\nEND:VEVENT\n", "long " * 20])))
def test_any_title_stays_text_in_lines_of_at_most_75_bytes(parts):
    title = "".join(parts)
    task = Task("id", "run", "p", "", f"<{title}>", "", 10**18, holder="ann", updated=10**18)
    body = calendars.render("ann", [(task, None)])
    assert all(len(line) <= 75 and b"\n" not in line for line in body.split(b"\r\n"))
    [event] = Calendar.from_ical(body).subcomponents
    assert event["summary"] == f"<{title}>".translate({0: None, 13: None, 27: None})


def test_calendar_without_work_still_has_a_component():
    assert Calendar.from_ical(calendars.render("ann", [])).subcomponents
