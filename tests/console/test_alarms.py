"""The overview and the alarms, on a plant in which much goes wrong."""

import re
import time
from datetime import datetime
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

from tests.harness import Machine, free_port, until
from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots

PLANT = """
timezone: Europe/Berlin
alarms:
  hot: {signal: "+/oven/temperature", above: 230, priority: critical}
  jam: {signal: "+/belt/state", equals: jam, priority: high, message: Clear the belt.}
  air: {signal: "air/+/pressure", below: 5, priority: low}
  offline: {device: "#", delay: 0s}
"""
PROCESSES = """
process: transport
steps: [{call: line1/arm/doubt}]
---
process: inspect
steps: [{task: Check the oven's door seal, role: maintenance, due: 1ms}]
"""


def publish(plant, path, value):
    plant.publish(path, [time.time_ns()], [value])


def test_overview_shows_what_is_wrong_and_an_operator_handles_the_alarms(site, console):
    services = ["registry", "broker", "historian", "repository", "monitor", "console"]
    options = ["--data", site.data, "--port", site.port, "--http-port", 0]
    site.launch("serve", *services, "--plant", site.file(PLANT), *options).ready()
    runtime = site.serve("runtime")
    plant = site.connect()
    page = console(site, name="day-shift")
    expect(page.get_by_text("Nothing is connected yet")).to_be_visible()
    expect(page.get_by_text("Nothing needs attention")).to_be_visible()
    screenshots(page, "overview-empty")

    def tile(name, number):
        expect(page.locator(".tile", has_text=name).locator("strong")).to_have_text(number)

    hook = {"url": f"http://127.0.0.1:{free_port()}/", "dead_after": "1s"}
    assert page.request.put("/v1/webhooks/erp", data=hook, headers={"Origin": page.url[:-1]}).ok
    Machine(site, "line1/arm")
    Machine(site, f"line1/{MARKUP}").stop()
    site.push(PROCESSES)
    plant.submit("services/transport", {})
    plant.submit("services/inspect", {})
    publish(plant, "line1/oven/temperature", 241.5)
    publish(plant, "line2/belt/state", "jam")
    tile("Alarms", "3")
    for name in ["Devices offline", "Calls to settle", "Stuck runs", "Overdue", "Dead webhooks"]:
        tile(name, "1")
    expect(page.get_by_role("link", name=f"line1/{MARKUP}").first).to_be_visible()
    expect(page.get_by_text("Nothing is connected yet")).to_be_hidden()
    expect(page.locator(".findings")).to_contain_text("then settle the call.")
    overdue = page.locator(".tile", has_text="Overdue")
    expect(overdue).to_have_attribute("href", "#/tasks?list=all")
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "overview")

    runtime.kill()
    page.reload()
    tile("Stuck runs", "?")
    tile("Dead webhooks", "1")
    expect(page.get_by_text("2 parts cannot be checked")).to_be_visible()
    screenshots(page, "overview-broken")

    page.get_by_role("navigation").get_by_role("link", name="Alarms").click()
    rows = page.locator("tbody tr")
    oven, belt = rows.filter(has_text="line1/oven"), rows.filter(has_text="line2/belt")
    expect(rows.first).to_contain_text("critical")
    address = oven.get_by_role("link", name="Trend").get_attribute("href")
    trend = parse_qs(urlsplit(address[1:]).query)
    assert trend["path"] == ["line1/oven/temperature"]
    start, mark, end = (datetime.fromisoformat(trend[key][0]) for key in ("from", "mark", "to"))
    assert start < mark < end

    oven.get_by_role("button", name="Acknowledge").press("Enter")
    page.keyboard.type(MARKUP)
    page.keyboard.press("Enter")
    expect(oven).to_contain_text(f"by day-shift: {MARKUP}")

    belt.get_by_role("button", name="Shelve").click()
    page.get_by_label("Reason").fill("Belt is being replaced")
    page.get_by_label("For how long").fill("45d")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("30 days")
    page.get_by_role("button", name="1h").click()
    screenshots(page, "shelve")
    page.get_by_role("dialog").get_by_role("button", name="Shelve").click()
    expect(belt).to_be_hidden()
    page.get_by_role("tab", name="Standing").press("ArrowRight")
    expect(belt).to_contain_text(re.compile("until .*CES?T: Belt is being replaced"))
    belt.get_by_role("button", name="Unshelve").click()
    page.get_by_role("dialog").get_by_role("button", name="Unshelve").click()
    expect(page.get_by_text("Nothing is shelved")).to_be_visible()
    page.get_by_role("tab", name="Standing").click()

    for number in range(12):
        publish(plant, f"air/station{number}/pressure", 3.2)
    expect(page.get_by_text("An alarm flood began")).to_be_visible()
    expect(page.get_by_role("button", name="12 low")).to_be_visible()
    assert rows.count() < 12
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "alarms")
    page.get_by_role("button", name="in its group").first.click()
    expect(rows.filter(has_text="air/station")).to_have_count(12)

    page.get_by_role("button", name="12 low").click()
    page.get_by_role("button", name="Acknowledge all 12").click()
    publish(plant, "air/late/pressure", 1.0)
    until(lambda: plant.alarms("air/late"))
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").dblclick()
    expect(page.get_by_text("Acknowledged 12 alarms")).to_be_visible()
    waiting = [alarm.path for alarm in plant.alarms("air") if alarm.state == "unacknowledged"]
    assert waiting == ["air/late/pressure"]

    viewer = console(site, "#/alarms", "viewer")
    expect(viewer.get_by_text("It takes an operator")).to_be_visible()
    expect(viewer.get_by_role("button", name=re.compile("Acknowledge|Shelve"))).to_have_count(0)
