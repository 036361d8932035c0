"""Importing a file, in the browser and with plain requests."""

import math
from datetime import datetime, timedelta
from urllib.parse import parse_qs

import httpx
from playwright.sync_api import expect

from tests.cli.test_import import stored
from tests.harness.browser import (
    MARKUP,
    assert_accessible,
    assert_fits_a_phone,
    origin,
    screenshots,
)

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


def export(rows, step):
    """As a German logger writes it, within one day that may be 3 April or 4 March."""
    lines = ["Ofen 2, Schichtprotokoll", "Zeit;Temperatur;Druck;Zustand;Notiz", ";°C;bar;;"]
    for row in range(rows):
        time = datetime.fromisoformat("2025-04-03T06:00") + row * step
        heat = "Bad" if row == 3 else f"{180 + 4 * math.sin(row / 40):.2f}".replace(".", ",")
        lines.append(f"{time:%d/%m/%Y %H:%M:%S};{heat};2,{row % 7};Heizen;{'geprüft ' * 140}")
    return "\r\n".join([*lines, "Mittelwert;180,1;2,3;;", ""]).encode("cp1252")


def test_operator_answers_the_questions_previews_and_imports(console, shared, plant, line):
    page = console(shared, "#/import", "operator")
    expect(page.get_by_text("Drop a file here")).to_be_visible()
    screenshots(page, "import-start")
    data, pieces = export(2000, timedelta(seconds=10)), []

    def lose_an_answer(route):
        pieces.append(parse_qs(route.request.url.partition("?")[2])["offset"][0])
        answer = route.fetch()
        route.abort() if len(pieces) == 2 else route.fulfill(response=answer)

    page.route(lambda url: "offset=" in url, lose_an_answer)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a file").press("Enter")
    chooser.value.set_files({"name": f"{line}.csv", "mimeType": "text/csv", "buffer": data})
    expect(page.get_by_role("heading", name="In which order are the dates")).to_be_visible()
    assert pieces == ["0", "2097152", "2097152"]
    expect(page.get_by_role("cell", name="03/04/2025 06:00:00")).to_be_visible()
    screenshots(page, "import-question")
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Day first")).to_be_focused()
    page.keyboard.press("Enter")

    expect(page.get_by_role("button", name="Import", exact=True)).to_be_disabled()
    expect(page.get_by_role("row", name=f"{line}/Temperatur float °C 2,000 1 bad")).to_be_visible()
    expect(page.get_by_text("is no data, and is left out")).to_be_visible()
    assert "--" not in page.locator("main").inner_text()
    screenshots(page, "import-zone")
    plant.publish(f"{line}/oven/Druck", 1743660000 * 10**9, 9.0)
    page.get_by_role("button", name="UTC").click()
    page.get_by_role("button", name=f"Leave out {line}/Notiz").click()
    page.get_by_label("Device").fill(f"{line}/oven")
    page.keyboard.press("Enter")
    expect(page.get_by_text("This replaces 1 stored sample")).to_be_visible()
    page.reload()
    expect(page.get_by_role("heading", name="6,000 samples of 3 signals")).to_be_visible()
    screenshots(page, "import-preview")
    page.get_by_text("More options").click()
    expect(page.get_by_label("Order of dates")).to_have_value("day_first")
    screenshots(page, "import-options")
    assert_accessible(page)
    assert_fits_a_phone(page)
    assert list(stored(plant, line)) == ["oven/Druck"]

    page.get_by_role("button", name="Import", exact=True).click()
    page.get_by_role("button", name="Replace").dblclick()
    trend = page.get_by_role("link", name="Show the trend")
    assert parse_qs(trend.get_attribute("href").partition("?")[2]) == {
        "path": [f"{line}/oven/Temperatur", f"{line}/oven/Druck"],
        "from": ["2025-04-03T08:00:00+02:00"],
        "to": ["2025-04-03T13:33:10.000000001+02:00"],
    }
    screenshots(page, "import-stored")
    found = stored(plant, f"{line}/oven")
    assert {name: len(rows) for name, rows in found.items()} == dict.fromkeys(
        ["Temperatur", "Druck", "Zustand"], 2000
    )
    assert found["Druck"][0] == (1743660000 * 10**9, 2.0, "good")
    assert len(list(plant.events(line, types=["history.imported"]))) == 1

    text = f"time,{MARKUP}\n2025-01-01T10:00Z,{MARKUP}\n"
    page.evaluate(DROP, [f"{MARKUP}.csv", text])
    expect(page.get_by_role("cell", name=f"{MARKUP}/{MARKUP}", exact=True)).to_be_visible()
    page.get_by_role("button", name="Discard").click()
    page.wait_for_function(
        "async () => !(await (await fetch('/v1/imports')).json()).imports.length"
    )
    expect(page.get_by_text("Drop a file here")).to_be_visible()


def test_viewer_is_told_why_they_cannot_import(console, shared):
    expect(console(shared, "#/import", "viewer").get_by_text("may not import")).to_be_visible()


def test_small_file_takes_two_requests(shared, plant, line):
    headers = {"Authorization": f"Bearer {shared.token('operator')}"}
    with httpx.Client(
        base_url=origin(shared), headers=headers, trust_env=False, timeout=90
    ) as http:
        http.put("/v1/imports/oven.csv", content=b"time,a\n01/02/2025 10:00,1.5\n")
        options = {"device": line, "date_order": "month_first", "timezone": "+01:00"}
        told = http.post("/v1/imports/oven.csv/store?wait=1m", json=options).json()
    assert (told["state"], told["report"]["start"]) == ("stored", "2025-01-02T10:00:00+01:00")
    assert stored(plant, line) == {"a": [(1735808400 * 10**9, 1.5, "good")]}
