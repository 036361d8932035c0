"""Trends, in the browser."""

import csv
import re
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
import openpyxl
from playwright.sync_api import expect

from tests.harness import until
from tests.harness.browser import (
    MARKUP,
    assert_accessible,
    assert_fits_a_phone,
    origin,
    screenshots,
)
from tests.harness.proxy import Proxy

SECOND = 10**9
START = 1_740_000_000 * SECOND
NOTE_COPIES = """addEventListener("copy", (event) => {
    window.copied = event.clipboardData.getData("text/plain");
})"""
TICKS = """async ([from, to, most]) => {
    const {timeTicks} = await import("/console/trends/ticks.js");
    const span = {from: Date.parse(from), to: Date.parse(to)};
    return timeTicks(span, most).map((tick) => `${tick.label} ${tick.context}`.trim());
}"""
SCALES = """async () => {
    const {valueTicks} = await import("/console/trends/ticks.js");
    const sizes = [0, 1e-320, 1e-9, 0.1, 1, 180.25, 1e9, 2 ** 53, 1e300, Number.MAX_VALUE];
    const ends = sizes.flatMap((size) => [size, -size, size * (1 - 1e-9)]);
    return ends.flatMap((least) => ends.filter((each) => each >= least).map((greatest) => {
        const {low, high, ticks} = valueTicks(least, greatest, 5, false);
        const labels = new Set(ticks.map((tick) => tick.label));
        const holds = low <= least && greatest <= high && low < high;
        return holds && labels.size === ticks.length && labels.size > 1 ? [] : [[least, greatest]];
    })).flat();
}"""


def iso(nanoseconds):
    return f"{np.datetime64(int(nanoseconds), 'ns')}Z"


def trend(*paths, **query):
    return "#/trends?" + urlencode({"path": paths, **query}, doseq=True)


def query_of(address):
    return parse_qs(address.partition("?")[2])


def length(page):
    (start,), (end,) = (query_of(page.url)[name] for name in ("from", "to"))
    return datetime.fromisoformat(end) - datetime.fromisoformat(start)


def row(page, path):
    return page.get_by_role("table", name="Signals").locator("tbody tr", has_text=path)


def drawn(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    expect(plot := page.get_by_role("application")).to_have_attribute("aria-busy", "false")
    return plot


def export(page, **choices):
    page.get_by_role("button", name="Export").click()
    for name, value in choices.items():
        page.get_by_role("combobox", name=name).select_option(value)
    with page.expect_download() as download:
        page.get_by_role("dialog").get_by_role("button", name="Export").click()
    return download.value.path()


def test_viewer_zooms_from_years_to_one_sample_shares_and_exports(shared, console, plant, line):
    heat, state, count = (f"{line}/{MARKUP}/{name}" for name in ("heat", "state", "count"))
    times = START + np.arange(20_000) * SECOND
    times[7_001] = times[7_000] + 250_000
    values = 20.0 + np.arange(20_000) % 7
    values[7_001], values[12_000:13_000] = 99.5, np.nan
    kept = (np.arange(20_000) < 15_000) | (np.arange(20_000) >= 17_000)
    plant.publish(heat, times[kept], values[kept])
    plant.publish(state, [START - 800 * 86_400 * SECOND, times[9_000]], [MARKUP, "idle"])
    plant.publish(count, times[[0, -1]], [2**63 - 2, 2**63 - 1])
    for part in ("expected", "low", "high"):
        level = {"expected": 23.0, "low": 18.0, "high": 28.0}[part]
        path = f"lineshaft/monitor/{line}/{part}/{heat}"
        plant.publish(path, times[::100], np.full(200, level))
    plant.emit("batch.started", f"{line}/{MARKUP}", {"order": MARKUP}, time=int(times[100]))
    plant.emit("probe.cleaned", heat, time=int(times[7_000]))

    page = console(shared, "#/trends", "viewer")
    expect(page.get_by_text("Choose the signals to show")).to_be_visible()
    expect(page.get_by_role("link", name="Import")).to_be_hidden()
    screenshots(page, "trends-empty")
    page.get_by_label("Add a signal").fill(f"{line}/#")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No samples in this range")).to_be_visible()
    page.get_by_label("Range", exact=True).select_option("all")
    expect(row(page, heat).get_by_role("cell").nth(2)).to_have_text("99.5")
    expect(row(page, count).locator(".extreme")).to_have_text([str(2**63 - 2), str(2**63 - 1)])
    expect(row(page, heat)).to_contain_text(f"band of {line}")

    page.get_by_title("Type the times").click()
    page.get_by_label("From", exact=True).fill("noon")
    page.keyboard.press("Enter")
    expect(page.get_by_text('"noon" is no time')).to_be_visible()
    page.get_by_label("From", exact=True).fill("2025-02-19 22:20")
    page.get_by_label("To", exact=True).fill(iso(START + 20_000 * SECOND))
    page.keyboard.press("Enter")
    expect(page.get_by_text("thinned to")).to_be_visible()
    assert query_of(page.url)["from"] == ["2025-02-19T21:20:00Z"]
    box, whole, tip = drawn(page).bounding_box(), page.url, page.locator(".trend-tip")
    for share, text in [(0.2, "expected 18 to 28"), (0.64, "bad"), (0.8, "no data")]:
        page.mouse.move(box["x"] + box["width"] * share, box["y"] + box["height"] - 60)
        expect(tip).to_contain_text(text)
    events = page.get_by_role("table", name="Events").locator("tbody tr")
    expect(events).to_contain_text(["probe.cleaned", MARKUP])
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "trends")
    page.get_by_label("Filter the events").fill("PROBE")
    expect(events).to_have_count(1)
    page.get_by_label("Filter the events").fill("")

    # While an answer is late the old data stay, and its request ends with its range.
    page.route(re.compile("points="), lambda _: None, times=1)
    with page.expect_request(re.compile("points=")):
        page.get_by_role("button", name="Zoom in").click()
    expect(row(page, heat).get_by_role("cell").nth(2)).to_have_text("99.5")
    with page.expect_event("requestfailed", lambda request: "points=" in request.url):
        page.go_back()

    drawn(page).hover(position={"x": 300, "y": 100})
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 100)
    page.mouse.up()
    expect(page.get_by_label("Range", exact=True)).to_contain_text(re.compile(r"^\d\d min"))
    selected = length(page)
    drawn(page)
    page.mouse.wheel(0, -240)
    page.wait_for_url(lambda _: length(page) < selected * 0.6)
    page.go_back()
    assert length(page) == selected
    page.go_back()
    assert page.url == whole

    ends = {"from": iso(times[7_000] - 500_000), "to": iso(times[7_000] + 500_000)}
    page.goto("/" + trend(heat, state, **ends))
    expect(row(page, count)).to_be_hidden()
    drawn(page).focus()
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    said = f"2025-02-20 00:16:40.000250 CET, {heat} 99.5, {state} {MARKUP}"
    expect(page.locator(".trend [aria-live]")).to_have_text(said)
    screenshots(page, "trends-close")

    with export(page, Columns="long").open(newline="") as file:
        assert [each["value"] for each in csv.DictReader(file)] == ["20.0", "99.5"]
    assert export(page, Format="png").read_bytes().startswith(b"\x89PNG")
    page.goto("/" + whole[whole.index("#") :])
    expect(row(page, count)).to_be_visible()
    row(page, count).get_by_role("button", name="Remove").click()
    expect(row(page, count)).to_be_hidden()
    with export(page, Format="xlsx", Rows="1h", Value="maximum").open("rb") as file:
        head, *hours = openpyxl.load_workbook(file).active.values
    assert (head[1], max(each[1] or 0 for each in hours)) == (heat, 99.5)

    page.get_by_label("Range", exact=True).select_option("-15m")
    page.get_by_label(f"Show {state}").uncheck()
    drawn(page)
    page.evaluate(NOTE_COPIES)
    page.get_by_role("button", name="Copy link").click()
    page.goto(page.evaluate("copied"))
    page.reload()
    assert length(page) == timedelta(minutes=15)
    expect(page.get_by_label(f"Show {state}")).not_to_be_checked()
    expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "false")


def test_live_trend_reads_tails_keeps_peaks_and_is_stale_without_a_link(
    shared, console, plant, line
):
    device = shared.device(f"{line}/oven")
    heat = device.signal("heat", unit="degC")
    device.start()
    path, asked = heat.path, []
    with Proxy(urlsplit(origin(shared)).port) as proxy:
        page = console(
            shared,
            trend(path, "no/#/path", **{"from": "-15m"}),
            "operator",
            at=f"http://{proxy.url}",
        )
        latest, _, greatest, _ = (row(page, path).get_by_role("cell").nth(n) for n in range(4))
        expect(latest).to_have_text("no samples yet")
        heat.set(180.0)
        expect(latest).to_have_text("180 °C")
        drawn(page)

        page.on("request", lambda request: asked.append(query_of(request.url)))
        plant.publish(path, time.time_ns() - np.array([2, 1, 0]) * 1000, [181.0, 250.0, 182.0])
        plant.emit("door.opened", device.path)
        expect(latest).to_have_text("182 °C")
        expect(greatest).to_have_text("250")
        expect(page.get_by_role("table", name="Events")).to_contain_text("door.opened")
        starts = [datetime.fromisoformat(each["from"][0]) for each in asked if "points" in each]
        assert min(starts) > datetime.now(UTC) - timedelta(minutes=10)

        proxy.cut()
        expect(latest).to_have_text("182 °C stale")
        screenshots(page, "trends-stale")
        heat.set(183.0)
        until(lambda: plant.read(path).value == 183)
        proxy.mend()
        expect(latest).to_have_text("183 °C")
        device.stop()
        expect(latest).to_have_text("bad")

        page.get_by_role("link", name="Import").click()
        text = b"time,level\n2025-03-01T10:00:00Z,1.5\n2025-03-01T10:00:01Z,7.5\n"
        file = {"name": f"{line}.csv", "mimeType": "text/csv", "buffer": text}
        page.locator("input[type=file]").set_input_files(file)
        page.get_by_role("button", name=re.compile("^Import")).click()
        page.get_by_role("link", name="Show the trend").click()
        expect(row(page, f"{line}/level").locator(".extreme")).to_have_text(["1.5", "7.5"])


def test_ticks_follow_the_calendar_and_any_numbers_get_a_scale(shared, console):
    page = console(shared, "#/trends", "viewer")
    expect(page.get_by_text("Choose the signals to show")).to_be_visible()
    cases = {
        ("2025-10-25T23:00Z", "2025-10-26T02:00Z", 4): "01:00 2025-10-26 CEST|02:00|"
        "02:00 2025-10-26 CET|03:00",
        ("2025-03-29T23:00Z", "2025-03-30T04:00Z", 3): "00:00 2025-03-30 CET|"
        "04:00 2025-03-30 CEST|06:00",
        ("2025-03-28T12:00Z", "2025-03-31T12:00Z", 3): "29 Mar 2025 CET|30 Mar|31 Mar 2025 CEST",
        ("2024-09-15T00:00Z", "2025-04-15T00:00Z", 3): "Oct 2024 CEST|Jan 2025|Apr",
        ("2019-06-01T00:00Z", "2025-01-02T00:00Z", 3): "2020 CET|2022|2024",
        ("2025-01-01T00:00:59.999Z", "2025-01-01T00:01Z", 2): ":59.9990 2025-01-01 01:00 CET|"
        ":59.9995|:00.0000 2025-01-01 01:01",
    }
    assert {case: "|".join(page.evaluate(TICKS, list(case))) for case in cases} == cases
    assert page.evaluate(SCALES) == []
