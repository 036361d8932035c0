"""The kit's parts, each against Python's own answer where there is one."""

import json
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from lineshaft import _paths
from tests.harness.browser import MARKUP, Consoles, assert_accessible, screenshots

ZONES = ["Europe/Berlin", "America/New_York", "Asia/Kolkata", "Australia/Lord_Howe", "UTC"]


@pytest.fixture(scope="module")
def page(browser, shared):
    consoles = Consoles(browser)
    page = consoles(shared, "#/nowhere")
    expect(page.get_by_text("There is no such page")).to_be_visible()
    page.evaluate("async () => { window.kit = await import('/console/kit/index.js') }")
    yield page
    consoles.close()


def test_json_keeps_every_digit_and_leaves_text_alone(page):
    rng = random.Random(1)
    numbers = [rng.randrange(-(2**63), 2**63) >> rng.randrange(20) for _ in range(300)]
    given = [2**53 - 1, 2**53, -(2**53) - 1, 0.12345678901234568, 1e300, *numbers]
    given += [{f"{n}": f'\\"{n}\\', "n": [n, n / 7]} for n in numbers if abs(n) < 2**55]
    echoed = page.evaluate("(text) => kit.stringify(kit.parse(text))", json.dumps(given))
    assert json.loads(echoed) == given


@pytest.mark.parametrize("zone", ZONES)
def test_times_are_shown_as_the_zone_has_them_and_read_back(page, zone):
    rng = random.Random(2)
    # Every quarter of an hour around the days on which these zones change their clocks in 2026.
    days = ["03-08", "03-29", "04-04", "10-03", "10-25", "11-01"]
    starts = [int(datetime.fromisoformat(f"2026-{day}T00:00Z").timestamp()) for day in days]
    seconds = [start + 900 * step for start in starts for step in range(72)]
    seconds += [rng.randrange(10**9, 2 * 10**9) for _ in range(50)]
    found = page.evaluate(
        """([zone, seconds]) => {
            kit.setPlantZone(zone);
            const texts = seconds.map((each) => kit.formatTime(each * 1000));
            return texts.map((text) => [text.slice(0, 19), kit.parseTime(text) / 1000]);
        }""",
        [zone, seconds],
    )
    shown = (
        f"{datetime.fromtimestamp(each, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for each in seconds
    )
    assert found == [list(pair) for pair in zip(shown, seconds, strict=True)]


def test_what_is_no_time_or_duration_is_refused(page):
    wrong = ["", "2026-02-30", "2026-13-01", "25:00", "12:60", "-2", "-99999999999d", "soon"]
    assert page.evaluate("(all) => all.map(kit.parseTime)", wrong) == [None] * len(wrong)
    lengths = ["90s", "1h 30m", "1.5D", "250ms", "5", "h", "1h x"]
    read = page.evaluate("(all) => all.map(kit.parseDuration)", lengths)
    assert read == [90, 5400, 129_600, 0.25, None, None, None]


def test_patterns_match_as_they_do_on_the_server(page):
    rng = random.Random(3)

    def some(choices, joint):
        return joint.join(rng.choices(choices, k=rng.randint(1, 4)))

    paths = [(some("ab+", "/") + rng.choice(["", "/#"]), some("ab", "/")) for _ in range(400)]
    types = [(some("ab*", ""), some("ab", "")) for _ in range(400)]
    for name, matcher, pairs in [
        ("matches", _paths.matcher, paths),
        ("matchesType", _paths.type_matcher, types),
    ]:
        found = page.evaluate(f"(all) => all.map((pair) => kit.{name}(...pair))", pairs)
        assert found == [bool(matcher([pattern])(text)) for pattern, text in pairs]


def test_list_in_any_new_order_keeps_the_focus_and_the_selection(page):
    rng = random.Random(4)
    orders = [[0, *rng.sample(range(1, 12), rng.randrange(11))] for _ in range(200)]
    for order in orders:
        rng.shuffle(order)
    found = page.evaluate(
        """(orders) => {
            const root = document.body.appendChild(document.createElement("div"));
            const draw = (keys) =>
                kit.render(root, keys.map((key) => kit.h("input", { key, name: key, value: "" })));
            draw([0]);
            const own = root.firstChild;
            own.focus();
            own.value = "typed";
            own.setSelectionRange(1, 3);
            const drawn = orders.map((keys) => {
                draw(keys);
                return [...root.children].map((each) => +each.name);
            });
            const kept = [document.activeElement === own, own.value, own.selectionStart];
            root.remove();
            return [drawn, kept];
        }""",
        orders,
    )
    assert found == [orders, [True, "typed", 1]]


def test_form_checks_its_fields_and_gives_exact_values(page, shared, line):
    device = shared.device(f"{line}/oven")
    device.signal("temperature", unit=MARKUP)
    device.signal("door", bool)
    device.start()
    properties = {
        "serial": {"type": "integer", "minimum": 1},
        "speed": {"type": "number", "maximum": 10, "default": 2.5, "description": MARKUP},
        "mode": {"$ref": "#/$defs/Mode"},
        "dry": {"type": "boolean"},
        "note": {"anyOf": [{"type": "string"}, {"type": "null"}], "default": None},
        "slots": {"type": "array"},
    }
    schema = {"properties": properties, "required": ["serial", "dry"]}
    page.evaluate(
        """(schema) => {
            const form = kit.schemaForm(schema);
            let path = "";
            const onpick = (picked) => (path = picked);
            window.result = kit.dialog({
                title: "Form",
                action: "Go",
                body: () => [kit.picker({ label: "Signal", value: path, onpick }), form.view()],
                onsubmit: () => {
                    const values = form.read();
                    return values ? kit.stringify({ path, ...values }) : false;
                },
            });
        }""",
        schema | {"$defs": {"Mode": {"enum": ["fast", 7]}}},
    )
    page.keyboard.type(f"{line}/ov TEMP")
    expect(page.get_by_role("listbox").get_by_role("option")).to_contain_text([MARKUP])
    assert_accessible(page)
    screenshots(page, "form")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    page.get_by_label("speed").fill("11")
    page.get_by_label("slots").fill("[1,")
    page.get_by_role("button", name="Go").click()
    errors = ["Fill this in.", "It must be at most 10.", "Choose one.", "Enter JSON"]
    expect(page.get_by_role("alert")).to_contain_text(errors)
    expect(page.get_by_label("serial")).to_be_focused()
    page.keyboard.type(str(2**63 - 1))
    page.get_by_label("speed").fill("1,5")
    page.get_by_label("mode").select_option("7")
    page.get_by_label("dry").select_option("No")
    page.get_by_label("slots").fill(f"[{2**60 + 1}]")
    page.get_by_role("button", name="Go").click()
    assert json.loads(page.evaluate("result")) == {
        "path": f"{line}/oven/temperature",
        "serial": 2**63 - 1,
        "speed": 1.5,
        "mode": 7,
        "dry": False,
        "slots": [2**60 + 1],
    }
