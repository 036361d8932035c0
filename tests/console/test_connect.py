"""The page Connect."""

import re

from playwright.sync_api import expect

from tests.harness import until
from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots
from tests.harness.opcua import Press

# It counts from 1 without saying so, and its last row lies beyond the simulator's registers.
LIST = f"""\
Register;Name;Type;Unit
1;Temperature;Float32;°C
3;Row;UInt32;{MARKUP[:17]}
11;Setpoint;Int16;°C
12;Fan;UInt16;
20001;Energy;UInt16;kWh
"""


def row(page, name):
    return page.get_by_role("row").filter(has=page.get_by_label(f"Use {name}", exact=True))


def give(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Tab")


def test_person_goes_from_the_simulator_and_a_list_to_a_trend(console, shared, site, plant, line):
    url = site.launch("simulate", "modbus", "--port", 0).line("ready").split()[1]
    page, path = console(shared, "#/connect"), f"{line}/oven"
    page.get_by_role("link", name="Connect a device").click()
    expect(page.get_by_text("No signals yet")).to_be_visible()
    screenshots(page, "connect-new")
    give(page, "Address", url)
    file = {"name": "oven.csv", "mimeType": "text/csv", "buffer": LIST.encode()}
    page.get_by_label("Choose a file").set_input_files(file)
    expect(page.get_by_text("The list needs an answer")).to_be_visible()
    screenshots(page, "connect-question")

    page.get_by_label("Counted from 1").check()
    warm, heat = re.compile(r"^(1[5-9]|2[0-5])(\.\d\d?)?$"), row(page, "temperature")
    expect(heat.locator(".reading")).to_have_text(warm)
    expect(page.get_by_text("The device has no such register")).to_be_visible()
    screenshots(page, "connect-preview")
    assert_accessible(page)
    assert_fits_a_phone(page)
    counter = row(page, "row").locator(".reading")
    page.get_by_label("Low word first").check()
    until(lambda: int(counter.inner_text()) % 65536 == 0)
    page.get_by_label("High word first").check()
    until(lambda: int(counter.inner_text()) < 65536)
    assert not plant.devices(path)

    page.get_by_role("button", name="Leave out 1 bad row").click()
    page.get_by_label("Use fan").uncheck()
    page.get_by_label("setpoint may be written").check()
    page.get_by_role("button", name="Correct setpoint").click()
    give(page, "Multiply by", "0,1")
    screenshots(page, "connect-correct")
    page.get_by_role("button", name="Apply").click()
    page.get_by_role("button", name="Add a signal").click()
    give(page, "Name", MARKUP)
    page.get_by_role("dialog").get_by_label("Address").fill("coil:0")
    page.keyboard.press("Enter")
    expect(row(page, MARKUP).locator(".reading")).to_have_text("false")
    # Corrections outlast another answer.
    page.get_by_label("Input registers").check()
    expect(heat).to_contain_text("input:0")
    page.get_by_label("Holding registers").check()
    expect(row(page, "setpoint")).to_contain_text(re.compile("holding:10.*× 0.1"))

    give(page, "Path", path)
    page.get_by_role("button", name="Save").dblclick()
    trend = page.get_by_role("link", name="Show the trend")
    expect(trend).to_have_attribute("href", re.compile(f"^#/trends.*path={path}/temperature"))
    expect(page.get_by_role("row", name="temperature").locator(".reading")).to_have_text(warm)
    screenshots(page, "connect-saved")
    writable = {each.name: each.writable for each in plant.devices(path)[0].signals}
    assert writable == {MARKUP: False, "temperature": False, "row": False, "setpoint": True}

    page.get_by_role("link", name="Edit").click()
    expect(heat.locator(".reading")).to_have_text(warm)
    page.get_by_label("Use row").uncheck()
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="As a plant file").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"url: {url}")
    expect(page.get_by_role("dialog")).not_to_contain_text("row:")
    page.keyboard.press("Escape")
    page.get_by_role("main").get_by_role("link", name="Connect").click()
    expect(page.get_by_role("row", name=path)).to_contain_text("online")
    screenshots(page, "connect-list")
    page.route("**/v1/watch*", lambda route: route.abort())
    page.reload()
    expect(page.get_by_role("row", name=path)).to_contain_text("was online")
    page.unroute("**/v1/watch*")
    page.get_by_role("link", name=path, exact=True).click()
    page.get_by_role("button", name="Remove").click()
    page.get_by_role("dialog").get_by_role("button", name="Remove").click()
    types = ["connection.saved", "connection.saved", "connection.removed"]
    until(lambda: [each.type for each in plant.events(path, types="connection.*")] == types)


def test_server_is_browsed_and_the_preview_tells_when_it_or_the_link_is_gone(console, shared):
    page = console(shared, "#/connect/new")
    with Press() as press:
        press.variable("Force", 12.5, unit="kN")
        give(page, "Address", press.url)
        page.get_by_role("button", name="Browse").click()
        expect(row(page, "Force")).to_contain_text("12.5 kN")
        expect(page.get_by_label("Force may be written")).not_to_be_checked()
        screenshots(page, "connect-opcua")
        page.route("**/v1/preview", lambda route: route.abort())
        expect(row(page, "Force")).to_contain_text("stale")
        page.unroute("**/v1/preview")
    expect(page.get_by_role("alert")).to_contain_text("Check the port")
    expect(row(page, "Force")).not_to_contain_text("12.5")


def test_operator_is_told_that_it_takes_an_admin(console, shared):
    page = console(shared, "#/connect/new", "operator")
    expect(page.get_by_text("takes the role admin")).to_be_visible()
