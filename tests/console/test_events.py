import csv
import re

from playwright.sync_api import expect

from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots


def test_audit_trail_is_filtered_followed_paged_and_exported(shared, plant, console, line):
    clerk = shared.connect(shared.token("operator", f"{line}-clerk"))
    page = console(shared, f"#/events?path={line}", "operator")
    expect(page.get_by_text("No event matches")).to_be_visible()
    rows = page.locator("tbody tr:not(.detail)")

    page.get_by_role("button", name="Pause").click()
    source, headers = f"{line}/reader", {"Origin": page.evaluate("origin")}
    scans = [{"type": "part.scanned", "source": source, "data": {"n": n}} for n in range(130)]
    assert page.request.post("/v1/events", data=scans, headers=headers).ok
    page.get_by_role("button", name="Go live").click()
    expect(rows).to_have_count(100)
    expect(rows.first).to_contain_text("n: 129")
    page.get_by_role("button", name="Older events").click()
    expect(page.get_by_text("All 130 events")).to_be_visible()
    page.get_by_role("button", name="Go live").click()

    page.get_by_label("Text").press_sequentially("half typ")
    data = {"message": MARKUP, "serial": 2**63 - 1, "note": 'a "b",\nc'}
    clerk.emit("order.released", source=f"{line}/{MARKUP}", data=data)
    plant.emit("order.checked", source=f"{line}/erp", data={"for": f"{line}-clerk"})
    expect(rows.nth(1)).to_contain_text(f"{line}/{MARKUP}")
    page.keyboard.type("ed")
    expect(page.get_by_label("Text")).to_have_value("half typed")
    expect(rows.first).to_contain_text(re.compile(r"\d\d\.\d{3} CES?T"))
    page.get_by_role("button", name="order.released").click()
    expect(page.locator(".detail")).to_contain_text(f'"serial": {2**63 - 1}')
    assert_fits_a_phone(page)

    page.get_by_label("Text").fill("")
    page.get_by_label("Type").fill("order")
    page.get_by_label("From").fill("-1h")
    page.keyboard.press("Enter")
    expect(rows).to_have_count(2)
    assert_accessible(page)
    screenshots(page, "events")
    page.get_by_label("Actor").fill(f"{line}-clerk")
    page.keyboard.press("Enter")
    page.reload()
    expect(rows).to_have_count(1)
    with page.expect_download() as export:
        page.get_by_role("button", name="Export CSV").click()
    with export.value.path().open(newline="") as file:
        assert [row["type"] for row in csv.DictReader(file)] == ["order.released"]

    page.get_by_label("To (").fill("noonish")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text('"noonish" is no time')
    page.go_back()
    expect(rows).to_have_count(1)
