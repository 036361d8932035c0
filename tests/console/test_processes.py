"""The pages for processes: whole jobs, in the browser."""

import time
from datetime import datetime
from urllib.parse import parse_qs

from playwright.sync_api import expect

from lineshaft import v1 as pb
from tests.harness import until
from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def agree(page, action):
    press(page.get_by_role("dialog").last, action)
    expect(page.get_by_role("dialog")).to_have_count(0)


def review(page, name):
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, name)


def stored(site, name):
    return site.ask(pb.GetProcessRequest(name=name), pb.GetProcessResponse).process


def test_operator_starts_a_run_sees_it_move_and_steers_it(shared, plant, machine, line, console):
    shared.push(f"""
        process: {line}-child
        steps: [{{set: {{a: 1}}}}]
        ---
        process: {line}
        description: "Carries a pallet. {MARKUP}"
        inputs: {{target: string}}
        steps:
          - call: {machine.path}/do
            label: "{MARKUP}"
            with: {{what: "${{target}}"}}
            undo: {{call: {machine.path}/do, with: {{what: back}}}}
          - run: {line}-child
          - call: {machine.path}/hold
          - call: {machine.path}/doubt
          - receive: {line}.done
        """)
    page = console(shared, "#/processes", "operator")
    page.get_by_role("searchbox", name="Search processes").fill(f"pallet {line}")
    expect(page.get_by_role("row").nth(1)).to_contain_text(MARKUP)
    expect(page.get_by_role("button", name="Disable")).to_have_count(0)
    press(page, f"Start {line}")
    press(page, "Continue")
    expect(page.get_by_text("Fill this in.")).to_be_visible()
    page.get_by_role("dialog").get_by_label("target").fill(MARKUP)
    press(page, "Continue")
    start = page.get_by_role("dialog").last.get_by_role("button", name="Start")
    page.route("**/v1/call/**", lambda route: (route.fetch(), route.abort()), times=1)
    start.click()
    expect(page.get_by_text("may have started")).to_be_visible()
    start.dblclick()

    def step(words, state):
        expect(page.locator(".figure", has_text=words)).to_have_attribute("data-state", state)

    step("machine/hold", "running")
    step("<script>", "succeeded")
    expect(page.get_by_role("table", name="Children")).to_contain_text(f"{line}-child")
    press(page, "Suspend")
    agree(page, "Suspend")
    expect(page.get_by_role("heading", level=1)).to_contain_text("suspended")
    machine.release.set()
    press(page, "Resume")
    agree(page, "Resume")

    step("machine/doubt", "suspended")
    [call] = plant.calls(machine.path + "/doubt")
    device = page.get_by_role("link", name=machine.path, exact=True)
    expect(device).to_have_attribute("href", f"#/devices/{machine.path}?call={call.id}")
    expect(page.get_by_role("table", name="Trace")).to_contain_text("then settle the call.")
    screenshots(page, "run-suspended")
    press(page, "Settle…")
    page.get_by_label("Outcome").select_option(label="succeeded")
    agree(page, "Settle")
    step("receive", "waiting")
    press(page, "List")
    expect(page.locator("[aria-current=step]")).to_have_text(f"receive {line}.donewaiting")
    review(page, "run-list")

    press(page, "Abort and undo")
    agree(page, "Abort and undo")
    expect(page.get_by_role("heading", level=1)).to_contain_text("aborted")
    assert machine.calls == [MARKUP, "hold", "doubt", "back"]
    expect(page.get_by_role("table", name="Trace")).to_contain_text("undo")
    page.get_by_role("link", name=line, exact=True).click()
    page.get_by_role("link", name="Runs", exact=True).click()
    expect(page.get_by_role("table", name="Runs").get_by_role("row")).to_have_count(2)
    page.get_by_label("State").select_option("failed")
    expect(page.get_by_text("No run is failed")).to_be_visible()


def test_editor_marks_problems_overwrites_nobody_and_versions_roll_back(shared, console):
    # The one name that is also a part of these pages' addresses.
    first = "process: runs\nsteps:\n  - wait: 1s\n"
    shared.push(first)
    page = console(shared, "#/processes/runs?tab=edit")
    area = page.get_by_role("textbox", name="The process as YAML")
    area.click()
    page.keyboard.press("Control+End")
    page.keyboard.press("Tab")
    page.keyboard.press("Control+z")
    expect(area).to_have_value(first)
    page.keyboard.press("Tab")
    page.keyboard.type("- emit: a.b\nwiht: {}")
    expect(area).to_have_value(f"{first}  - emit: a.b\n    wiht: {{}}")
    expect(page.locator(".line.wrong u")).to_have_text("wiht:")
    review(page, "editor")
    press(page, "Line 5, column 5")
    for _ in "wiht":
        page.keyboard.press("Delete")
    page.keyboard.type("with")
    expect(page.locator(".figure", has_text="emit a.b")).to_be_visible()
    expect(page.get_by_text("no problems")).to_be_visible()
    page.keyboard.press("Escape")
    page.keyboard.press("Tab")
    expect(area).not_to_be_focused()
    mine = area.input_value()

    page.get_by_role("link", name="Versions").click()
    expect(page.get_by_role("dialog")).to_contain_text("not saved")
    agree(page, "Cancel")
    shared.push(first.replace("1s", "9s"))
    press(page, "Save")
    press(page.get_by_role("dialog"), "Save")
    expect(page.get_by_role("dialog")).to_contain_text("has stored version 2")
    agree(page, "Cancel")
    press(page, "See what changed")
    expect(page.get_by_role("dialog").locator(".added mark")).to_have_text("9s")
    agree(page, "Go on with my text")
    press(page, "Save")
    page.get_by_label("Message").fill(MARKUP)
    agree(page, "Save")
    assert (stored(shared, "runs").version, stored(shared, "runs").text) == (3, mine)

    page.get_by_role("link", name="Versions").click()
    expect(page.locator(".versions")).to_contain_text(MARKUP)
    expect(page.locator(".removed")).to_contain_text("9s")
    screenshots(page, "versions")
    page.get_by_role("combobox", name="From").select_option("1")
    expect(page.locator(".removed")).to_have_count(0)
    expect(page.locator(".added")).to_have_count(2)
    press(page, "Roll back to version 1")
    agree(page, "Roll back")
    press(page, "Disable")
    agree(page, "Disable")
    latest = stored(shared, "runs")
    assert (latest.version, latest.text, latest.enabled) == (4, first, False)


def test_rule_is_built_from_menus_rehearsed_and_then_fires(shared, plant, machine, line, console):
    signal, now = f"{line}/oven/temperature", time.time_ns()
    times = [now - minutes * 60 * 10**9 for minutes in (50, 40, 30, 20, 10)]
    plant.publish(signal, times, [20.0, 47.5, 30.0, 52.0, 21.0])
    until(lambda: plant.latest(signal))
    page = console(shared, "#/processes")
    page.get_by_role("link", name="New rule").click()
    press(page, "Rehearse")
    expect(page.get_by_role("combobox", name="Signal")).to_be_focused()

    def pick(label, path):
        page.get_by_role("combobox", name=label, exact=True).fill(path)
        page.get_by_role("option", name=path).first.click()

    pick("Signal", signal)
    page.get_by_label("Value", exact=True).fill("45")
    pick("Operation", f"{machine.path}/do")
    page.get_by_role("textbox", name="What").fill(words := f"${{value}}: {MARKUP}")
    press(page, "Add an action")
    page.get_by_role("combobox", name="Action 2").select_option("task")
    page.get_by_role("textbox", name="Task").fill("Look at the oven")
    press(page, "Remove action 2")
    expect(page.get_by_role("group", name="The rule as YAML")).to_contain_text("when: value > 45")
    press(page, "Rehearse")
    rows = page.get_by_role("table", name="Firings").locator("tbody tr")
    expect(rows).to_have_count(2)
    expect(rows.first).to_contain_text(f"{signal} = 47.5")
    expect(rows.first).to_contain_text(words)
    query = parse_qs(rows.first.get_by_role("link").get_attribute("href").removeprefix("#/trends?"))
    start, mark, end = (datetime.fromisoformat(query[key][0]) for key in ("from", "mark", "to"))
    assert query["path"] == [signal]
    assert start < mark < end
    assert abs(mark.timestamp() - times[1] / 1e9) < 0.001
    assert machine.calls == []
    review(page, "rule")

    page.get_by_role("textbox", name="Name").fill(f"{line}_hot")
    press(page, "Save the rule")
    agree(page, "Save")
    expect(page.locator(".figure", has_text="when value > 45")).to_be_visible()
    plant.publish(signal, [time.time_ns()], [60.0])
    expect(page.locator(".latest")).to_contain_text("succeeded")
    assert machine.calls == [words]
