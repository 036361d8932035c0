"""A person's work, on a phone and in the calendar."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.harness import until
from tests.harness.browser import (
    MARKUP,
    assert_accessible,
    assert_fits_a_phone,
    origin,
    screenshots,
)

PROCESS = """
process: NAME
inputs: {machine: string, due: string}
steps:
  - task: Repair ${machine}
    description: Lock it out first. Then check ${machine} for wear, and run it for a minute.
    with: {machine: "${machine}", order: 4711}
    form: {ok: boolean, note: string, cause: {enum: [wear, misuse], default: wear}}
    due: ${due}
    as: report
output: ${report}
"""
OWN = """
process: my-repair
inputs: {machine: string}
steps:
  - task: Lock out ${machine}
  - {task: Run it for a minute, form: {ok: boolean}, as: test}
output: {ok: "${test.ok}", note: by the checklist}
"""


class Work:
    def __init__(self, site, plant, page, process):
        self._plant, self._page, self._process = plant, page, process
        site.push(PROCESS.replace("NAME", process))
        until(lambda: page.request.get(f"/v1/members/services/{process}").ok)

    def give(self, machine, due="26h"):
        call = self._plant.submit(f"services/{self._process}", {"machine": machine, "due": due})
        route = f"/v1/tasks?everyone=true&process={self._process}"
        [task] = until(
            lambda: [
                task
                for task in self._page.request.get(route).json()["tasks"]
                if task["title"] == f"Repair {machine}"
            ]
        )
        return call, task


def act(page, token, task, action):
    headers = {"Authorization": f"Bearer {token}"}
    answer = page.request.post(
        f"/v1/tasks/{task['id']}/act", data={"action": action}, headers=headers
    )
    assert answer.ok, answer.text()


def test_a_person_does_each_task_once_on_a_phone(shared, plant, line, console):
    ann, bob = f"ann-{line}", f"bob-{line}"
    bobs = shared.token("operator", bob)
    page = console(shared, "#/tasks?list=offered", "operator", name=ann, size="phone")
    work = Work(shared, plant, page, f"repair-{line}")
    call, first = work.give(MARKUP, "1ms")
    _, second = work.give("the oven's door")
    third_call, third = work.give("conveyor 2", "3h")

    def press(name):
        scope = page.locator("dialog[open]") if page.locator("dialog[open]").count() else page
        scope.get_by_role("button", name=name, exact=True).click()

    rows = page.locator(".task-list li", has_text=f"repair-{line}")
    expect(rows).to_have_count(3)
    expect(rows.first).to_contain_text("Overdue by")
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "tasks")

    press(f"Claim Repair {MARKUP}")
    expect(page.get_by_text("Claimed by you")).to_be_visible()
    run = page.get_by_role("link", name="A run of")
    expect(run).to_have_attribute("href", f"#/processes/runs/{first['run']}")
    page.get_by_label("note").fill(MARKUP)
    press("Complete")
    expect(page.get_by_text("Choose one.")).to_be_visible()
    page.get_by_label("ok").select_option("Yes")
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "task")

    # The first request never arrives, and the update that follows leaves the form as it is.
    keys = []

    def lose_the_first(route):
        keys.append(route.request.headers["idempotency-key"])
        route.continue_() if keys[1:] else route.abort()

    page.route("**/act", lose_the_first)
    with page.expect_response(f"**/v1/tasks/{first['id']}"):
        press("Complete")
    expect(page.get_by_text("The server does not answer")).to_be_visible()
    expect(page.locator("[aria-busy]")).to_have_count(0)
    page.get_by_role("button", name="Complete").dblclick()
    expect(page.get_by_text("You completed it.")).to_be_visible()
    page.unroute("**/act")
    assert keys == [keys[0]] * 2
    assert call.wait(30) == {"ok": True, "note": MARKUP, "cause": "wear"}

    page.goto(f"/#/tasks/{second['id']}")
    page.get_by_label("note").fill("half done")
    act(page, bobs, second, "claim")
    expect(page.get_by_text(f"This task is with {bob} now.")).to_be_visible()
    expect(page.get_by_role("button", name="Complete")).to_be_hidden()
    act(page, bobs, second, "decline")
    expect(page.get_by_label("note")).to_have_value("half done")
    press("Decline")
    press("Decline")
    page.get_by_role("button", name="Try to claim it").click()
    press("Cannot be done")
    page.get_by_label("Reason").fill("No spare part")
    press("Report")
    expect(page.get_by_text("Failed by you")).to_be_visible()

    page.goto(f"/#/tasks/{third['id']}")
    press("Use my process")
    file = {"name": "own.yaml", "mimeType": "text/yaml", "buffer": OWN.encode("utf-16")}
    page.get_by_label("from a YAML file").set_input_files(file)
    expect(page.get_by_label("machine")).to_have_value("conveyor 2")
    press("Start")
    checklist = page.locator(".checklist")
    checklist.get_by_role("button", name="Done", exact=True).click()
    checklist.get_by_label("ok").select_option("No")
    screenshots(page, "task-checklist")
    press("Done")
    expect(page.get_by_text("You completed it.")).to_be_visible()
    assert third_call.wait(30)["note"] == "by the checklist"

    page.goto("/#/tasks?list=done")
    expect(rows).to_have_count(3)
    page.goto("/#/tasks/999999")
    expect(page.get_by_text("There is no task 999999")).to_be_visible()


def test_calendar_has_tasks_on_the_plants_days_and_a_feed_that_can_be_ended(
    shared, plant, line, console
):
    zone = ZoneInfo("Europe/Berlin")
    # Still the day before in UTC and in the browser's own zone.
    due = (datetime.now(zone) + timedelta(days=3)).replace(hour=0, minute=30, second=30)
    route = f"#/tasks?list=calendar&day={due.date()}"
    page = console(shared, route, "operator", name=f"cy-{line}", timezone_id="America/Chicago")
    work = Work(shared, plant, page, f"service-{line}")
    _, task = work.give(f"press {line}", f"{(due - datetime.now(UTC)).total_seconds():.0f}s")
    entry = page.locator(".day", has_text=f"Repair press {line}")
    expect(entry.locator("h3")).to_have_text(re.compile(rf"{due:%a},? {due.day} "))
    expect(entry).to_contain_text("00:30 due, offered")
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "tasks-calendar")
    page.get_by_label("Period").select_option("Week")
    expect(page.locator(".day")).to_have_count(7)
    page.get_by_role("button", name="Next week").click()
    expect(entry).to_have_count(0)

    with page.expect_download() as download:
        page.get_by_role("button", name="Download .ics").click()
    assert f"Repair press {line}" in download.value.path().read_text()
    page.get_by_role("button", name="Subscribe").click()
    page.get_by_role("button", name="Make an address").click()
    address = page.get_by_label("Address").input_value()
    assert f"Repair press {line}" in page.request.get(address).text()
    page.get_by_role("button", name="End my address").click()
    expect(page.get_by_text("Your address has ended.")).to_be_visible()
    assert page.request.get(address).status == 404

    page.goto(f"/#/tasks/{task['id']}")
    page.get_by_role("button", name="Delegate").click()
    page.get_by_label("Name").fill(f"dee-{line}")
    page.keyboard.press("Enter")
    expect(page.get_by_text(f"Assigned to dee-{line}", exact=True)).to_be_visible()

    viewer = console(shared, f"#/tasks/{task['id']}", "viewer")
    expect(viewer.get_by_text("Your role may look at tasks")).to_be_visible()
    expect(viewer.get_by_role("main").get_by_role("button")).to_have_count(0)

    admin = {"token": shared.admin_token}
    assert viewer.request.post("/v1/session", data=admin, headers={"Origin": origin(shared)}).ok
    viewer.reload()
    viewer.get_by_role("button", name="Take it over").click()
    viewer.get_by_role("dialog").get_by_role("button", name="Take it over").click()
    expect(page.get_by_text("This task is with admin now.")).to_be_visible()
