"""Making a board, and leaving it on a wall."""

import math
import re
import time

from playwright.sync_api import expect

from tests.harness import free_port, until
from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots

PLANT = """
timezone: Europe/Berlin
alarms:
  hot: {signal: "+/oven/temperature", above: 230, priority: critical, message: The oven is too hot.}
"""
#: Whether anything reaches beyond the window, or beyond its tile.
OVERFLOWS = """() => document.documentElement.scrollHeight > innerHeight
    || [...document.querySelectorAll(".board-wall, .board-face, .board-fitted")].some((each) =>
        each.scrollHeight > each.clientHeight + 2 || each.scrollWidth > each.clientWidth + 2)"""


def tile(page, title):
    return page.get_by_role("region", name=title, exact=True)


def titles(page):
    return page.locator(".board-tile h2")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def pick(page, label, path):
    page.get_by_role("combobox", name=label).fill(path)
    page.get_by_role("option", name=path).first.click()


def test_a_board_made_from_a_device_stays_true_on_the_wall(site, console):
    options = ["--data", site.data, "--port", site.port, "--http-port", free_port()]
    command = ["up", site.file(PLANT, "plant.yaml"), *options]
    server = site.launch(*command).ready()
    plant, oven = site.connect(), site.device("line1/oven")
    temperature = oven.signal("temperature", float, unit="degC")
    load = oven.signal("load", float, unit="%")
    door = oven.signal("door_open", bool)
    mode = oven.signal("mode", str)
    oven.signal("batches", int, unit=MARKUP)
    oven.start()
    times = [time.time_ns() - age * 30 * 10**9 for age in range(120, 0, -1)]
    plant.publish("line1/oven/temperature", times, [205 + 9 * math.sin(i / 7) for i in range(120)])
    for signal, value in [(temperature, 212.4), (load, 64.0), (door, False), (mode, MARKUP)]:
        signal.set(value)

    page = console(site, "#/boards", "operator", name="ann")
    expect(page.get_by_text("No board yet")).to_be_visible()
    pick(page, "Make a board from a device", "line1/oven")
    expect(tile(page, "Temperature")).to_contain_text("212.4 °C")
    expect(tile(page, "Mode")).to_contain_text(MARKUP)
    expect(tile(page, "Batches")).to_contain_text("No value yet")
    mode.set("baking")
    address = page.get_by_role("link", name="Wall").get_attribute("href")
    wall = console(site, address, "viewer", viewport={"width": 1920, "height": 1080})
    expect(tile(wall, "Connection")).to_contain_text("Online")
    expect(wall.get_by_role("navigation")).to_have_count(0)
    expect(wall.locator(".board-clock")).to_have_text(re.compile(r"\d\d:\d\d:\d\d CES?T$"))

    page.get_by_role("link", name="Edit").click()
    press(page, "Add: Gauge")
    pick(page, "Signal", "line1/oven/temperature")
    page.get_by_label("Title", exact=True).fill("Heat")
    page.get_by_label("Normal from").fill("180")
    page.get_by_label("Normal to").fill("230")
    expect(tile(page, "Heat")).to_contain_text("Above scale")
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("lie within its scale")
    page.get_by_label("Scale to").fill("300")
    page.get_by_role("button", name="Set up Door open").click()
    page.get_by_label("Label of true").fill("Open")
    page.get_by_label("true is abnormal").check()
    page.get_by_role("button", name="Set up Temperature").press("Delete")
    heat = page.get_by_role("button", name="Set up Heat")
    heat.drag_to(page.get_by_role("button", name="Set up Door open"))
    heat.press("ArrowLeft")
    expect(titles(page).first).to_have_text("Heat")
    expect(heat).to_be_focused()
    heat.press("Shift+ArrowRight")
    expect(page.get_by_label("Width")).to_have_value("2")
    page.get_by_label("Width").select_option("1")
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "board-editor")
    press(page, "Save")
    expect(titles(wall).first).to_have_text("Heat")

    temperature.set(241.5)
    door.set(True)
    expect(tile(wall, "Heat")).to_contain_text(re.compile("High.*241.5"))
    expect(tile(wall, "Door open")).to_contain_text("AbnormalOpen")
    expect(tile(wall, "Alarms")).to_contain_text("The oven is too hot.")
    expect(tile(wall, "Last hour")).to_contain_text("241.5")
    until(lambda: not wall.evaluate(OVERFLOWS))
    assert_accessible(wall)
    screenshots(page, "board")
    screenshots(wall, "wall")

    server.kill()
    expect(wall.get_by_role("alert")).to_contain_text("NOT LIVE")
    expect(wall.locator(".board-tile:not(:has-text('Stale'))")).to_have_count(0)
    screenshots(wall, "wall-stale")
    site.launch(*command).ready()
    temperature.set(175.0)
    expect(tile(wall, "Heat").locator(".board-flag")).to_have_text(["Low"])
    expect(wall.get_by_text("NOT LIVE")).to_be_hidden()
    oven.stop()
    expect(tile(wall, "Heat")).to_contain_text("Device offline")
    expect(tile(wall, "Connection")).to_contain_text("Offline")


def test_an_editor_never_overwrites_another_unseen(shared, plant, line, console):
    page = console(shared, "#/boards", "operator")
    press(page, "New board")
    page.get_by_label("Title").fill(f"{line} {MARKUP}")
    press(page, "Create")
    press(page, "Add: Number")
    page.get_by_role("combobox", name="Signal").fill(f"{line}/nothing")
    page.keyboard.press("Enter")
    expect(tile(page, "Nothing")).to_contain_text("No such signal")

    route = f"/v1/boards/{page.url.split('/')[-2]}"
    theirs = page.request.get(route).json() | {"title": f"{line} theirs"}
    assert page.request.put(
        route, data=theirs, headers={"Authorization": f"Bearer {shared.admin_token}"}
    ).ok
    expect(page.get_by_text("admin saved this board")).to_be_visible()
    press(page, "Save")
    expect(page.get_by_text("Not saved.")).to_be_visible()
    assert page.request.get(route).json()["title"] == f"{line} theirs"
    press(page, "Save mine over theirs")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{line} {MARKUP}")

    plant.publish(f"{line}/nothing", [time.time_ns()], [math.nan])
    expect(tile(page, "Nothing")).to_contain_text("Bad value")
    press(page, "Copy")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Copy of")
    press(page, "Rename")
    page.get_by_label("Title").fill(f"{line} spare")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{line} spare")
    expect(titles(page)).to_have_text(["Nothing"])
    press(page, "Delete")
    press(page, "Delete")
    expect(page.locator("tbody tr", has_text=f"{line} ")).to_have_count(1)
    screenshots(page, "boards")
