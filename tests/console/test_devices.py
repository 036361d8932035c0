"""The Devices page."""

import hashlib
import random
import re
import threading
import time

import pytest
from playwright.sync_api import expect

from lineshaft import v1 as pb
from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots
from tests.harness.raw_host import RawHost, described


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def item(page, name):
    return page.get_by_role("treeitem", name=re.compile(f"^{re.escape(name)}( |$)"))


def signal(page, name):
    return page.get_by_role("row").filter(has=page.get_by_role("link", name=name, exact=True))


def test_person_finds_a_device_and_follows_it_as_the_plant_changes(site, line, console):
    site.up()
    plant = site.connect()
    odd = pb.Signal(name=MARKUP, type=pb.VALUE_TYPE_TEXT, unit=MARKUP, description=MARKUP)
    heat = pb.Signal(name="heat", type=pb.VALUE_TYPE_FLOAT, unit="degC", description="Top zone")
    many = [f"s{n:04}" for n in range(1000)]
    with RawHost(site, line) as host:
        host.claim(
            described(f"{line}/cell2/oven", heat, odd, *many, type="kiln", tags=["hot"], site="N"),
            described(f"{line}/cell10/{MARKUP}", type=MARKUP, online=False, reason=MARKUP),
            *(described(f"{line}/store/bin{n}", type="bin") for n in range(150)),
        )
        for name, value in (("heat", 181.5), (MARKUP, MARKUP), ("s0999", 7.25)):
            plant.publish(f"{line}/cell2/oven/{name}", [time.time_ns()], [value])
        plant.publish(f"{line}/lab/moisture", [time.time_ns()], [11.5])
        page = console(site, f"#/devices/{line}")
        expect(item(page, line)).to_contain_text("1 offline")
        expect(page.get_by_role("table", name="Abnormal")).to_contain_text(MARKUP)

        tree = page.get_by_role("tree")
        for key in ("ArrowRight", "ArrowRight", "ArrowRight", "ArrowDown", "Enter"):
            tree.press(key)
        expect(item(page, "oven")).to_have_attribute("aria-selected", "true")
        expect(signal(page, "heat")).to_contain_text(re.compile("181.5 °C.*(ago|now)"))
        expect(signal(page, MARKUP).locator(".value")).to_have_text(f"{MARKUP} {MARKUP}")
        plant.publish(f"{line}/cell2/oven/heat", [time.time_ns()], [190.0], quality="uncertain")
        expect(signal(page, "heat")).to_contain_text("190 °C uncertain")
        item(page, "store").locator(".twist").click()
        expect(item(page, "bin2")).to_have_attribute("aria-posinset", "3")
        assert page.locator(".branch, .signal").count() < 100
        signal(page, "heat").get_by_role("link", name="heat", exact=True).click()
        expect(page.locator(".close-up canvas").first).to_be_visible()
        assert_accessible(page)
        assert_fits_a_phone(page)
        screenshots(page, "devices-device")

        with page.expect_request(lambda r: "s0999" in (r.post_data or "")) as watching:
            page.goto(f"/#/devices/{line}/cell2/oven/s0999")
        assert len(watching.value.post_data_json["signals"]) < 100
        expect(signal(page, "s0999")).to_contain_text("7.25")
        expect(signal(page, "s0999")).to_be_in_viewport()

        search = page.get_by_label("Search devices")
        search.fill(f"{line}/ HOT kiln")
        expect(page.get_by_role("treeitem")).to_have_count(3)
        search.fill(f"{line}/")
        page.get_by_label("State", exact=True).select_option("Offline")
        expect(page.locator(".total")).to_have_text("1 device")
        for n in range(30):
            host.presence(f"{line}/store/bin{n}", False)
        expect(item(page, line)).to_contain_text("31 offline")
        page.get_by_label("State", exact=True).select_option("In service")
        host.claim(described(f"{line}/cell2/press"))
        item(page, "press").click()

        press(page, "Rename…")
        page.get_by_label("Path", exact=True).fill(f"{line}/cell2/oven")
        expect(page.get_by_label("Join them")).not_to_be_checked()
        page.get_by_label("Path", exact=True).fill(f"{line}/cell3/press")
        press(page, "Rename")
        expect(page.get_by_role("heading", name="cell3")).to_be_visible()
        for verb, left in (("Retire", 0), ("Restore", 1)):
            press(page, f"{verb}…")
            press(page, verb)
            expect(item(page, "press")).to_have_count(left)
        page.goto(f"/#/devices/{line}/cell2/press")
        expect(page.get_by_text(f"was renamed to {line}/cell3/press")).to_be_visible()
        page.goto(f"/#/devices/{line}/lab")
        expect(signal(page, f"{line}/lab/moisture")).to_contain_text("11.5")
        page.get_by_role("link", name="Other series").click()
        series = page.get_by_role("table", name="Series without a device")
        expect(series.locator(".name a")).to_have_text([f"{line}/lab/moisture"])


def test_operator_calls_once_stops_and_settles(shared, plant, machine, line, console):
    page = console(shared, f"#/devices/{machine.path}", "operator")
    dialog, own = page.get_by_role("dialog"), page.get_by_role("list", name="Your calls")

    def review(operation, what):
        press(page, f"Call {operation}")
        dialog.get_by_label("what").fill(what)
        dialog.get_by_role("button", name="Review").dblclick()
        expect(dialog.locator("pre")).to_have_text(f'{{ "what": "{what}" }}')

    review("do", "first")
    assert_accessible(page)
    screenshots(page, "devices-confirm")
    assert machine.calls == []
    dialog.get_by_role("button", name="Send").dblclick()
    expect(own).to_contain_text(re.compile('succeeded.*"first"'))
    expect(page.get_by_role("button", name="Rename…")).to_be_hidden()

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    page.route("**/v1/call/**", lose_the_answer, times=1)
    review("hold", "second")
    press(dialog, "Send")
    expect(own).to_contain_text("no answer")
    page.reload()
    press(own, "Send again")
    expect(own.locator(".badge")).to_have_text("sent")

    unwanted, stopped = (plant.submit(f"{machine.path}/do", {"what": n}) for n in (3, 4))
    queued = page.get_by_role("table", name="Open calls").get_by_role("row")
    queued.filter(has_text='{"what":3}').get_by_role("button").click()
    press(dialog, "Cancel the call")
    expect(queued).to_have_count(2)
    screenshots(page, "devices-calls")
    press(page, "Call do")
    press(dialog, "stop")
    press(dialog, "Send")
    expect(page.get_by_text(f"cancelled by {machine.path}/stop")).to_be_visible()
    machine.release.set()
    expect(own.locator(".badge")).to_have_text(["succeeded"] * 2)
    assert machine.calls == ["first", "second", "stop"]

    def stored(call):
        return page.request.get(f"/v1/calls/{call.id}").json()

    assert stored(unwanted)["state"] == stored(stopped)["state"] == "cancelled"
    expect(page.get_by_text("call.succeeded").first).to_be_visible()
    doubted = plant.submit(f"{machine.path}/doubt", {})
    expect(page.get_by_role("treeitem", selected=True)).to_contain_text("1 to settle")
    page.get_by_role("link", name="To settle").click()
    press(page, f"Settle the call to {machine.path}/doubt")
    dialog.get_by_label("Outcome").select_option("succeeded")
    dialog.get_by_label("Result").fill('{"at": 12}')
    dialog.get_by_label("Note").fill("The arm is at the dock.")
    screenshots(page, "devices-settle")
    press(dialog, "Settle")
    expect(page.get_by_role("link", name=f"{machine.path}/doubt")).to_be_hidden()
    assert (stored(doubted)["state"], stored(doubted)["result"]) == ("succeeded", {"at": 12})


def test_write_from_a_phone_waits_for_an_offline_device(shared, line, console):
    written = []

    def valve():
        device = shared.device(f"{line}/valve")
        device.signal("opening", float, unit="percent").on_write(written.append)
        return device.start()

    valve().stop()
    page = console(shared, f"#/devices?search={line}/valve", "operator", size="phone")
    item(page, "valve").click()
    expect(page.get_by_role("tree")).to_be_hidden()
    press(page, "Write opening")
    page.get_by_label("New value (%)").fill("42,5")
    press(page, "Review")
    page.get_by_label("While it is offline").select_option("10m")
    press(page, "Send")
    own = page.get_by_role("list", name="Your calls")
    expect(own).to_contain_text("queued")
    screenshots(page, "devices-offline")
    device = valve()
    expect(own).to_contain_text("succeeded")
    device.stop()
    assert written == [42.5]
    page.get_by_role("link", name="All devices").click()
    expect(page.get_by_role("tree")).to_be_focused()


@pytest.fixture
def approved(shared, line):
    """Reports two sightings as a gateway does, and tells which are approved."""
    sightings = [
        pb.Sighting(kind="SIGHTING_KIND_OPCUA", name=f"{line} {MARKUP}", path=f"{line}/x"),
        pb.Sighting(kind="SIGHTING_KIND_DEVICE", name=f"{line}/scale", path=f"{line}/scale"),
    ]
    sightings[1].token_hash = hashlib.sha256(line.encode()).hexdigest()
    for port, sighting in enumerate(sightings, 1):
        sighting.state, sighting.url = pb.SIGHTING_STATE_WAITING, f"opc.tcp://127.0.0.1:{port}"

    def report():
        request = pb.ReportSightingsRequest(host_id=line, name="gateway-north", sightings=sightings)
        return shared.ask(request, pb.ReportSightingsResponse).approved

    def repeat():
        while not done.wait(2):
            report()

    done = threading.Event()
    report()
    (thread := threading.Thread(target=repeat)).start()
    yield report
    done.set()
    thread.join()


def test_admin_approves_and_rejects_what_was_found(shared, line, approved, console):
    page = console(shared, "#/devices?view=found")
    dialog = page.get_by_role("dialog")
    expect(page.get_by_text(f"{line}/scale")).to_be_visible()
    assert_accessible(page)
    screenshots(page, "devices-found")
    press(page, f"Approve {line} {MARKUP}")
    expect(dialog).to_contain_text("Nothing in an announcement is verified")
    shown = dialog.locator("strong.mono").inner_text()
    dialog.get_by_label("Path").fill(f"{line}/press")
    screenshots(page, "devices-approve")
    assert not approved()
    press(dialog, "Approve")
    expect(page.get_by_role("link", name=f"{line}/press")).to_be_visible()
    assert [(each.id, each.path) for each in approved()] == [(shown, f"{line}/press")]
    press(page, f"Approve {line}/scale")
    press(dialog, "Approve")
    press(page, f"Reject {line} {MARKUP}")
    press(dialog, "Reject")
    expect(page.get_by_role("row").filter(has_text=f"{line} {MARKUP}")).to_contain_text("rejected")
    assert [each.path for each in approved()] == [f"{line}/scale"]


def test_each_row_of_a_filtered_tree_counts_what_is_wrong_below_it(shared, console):
    rng = random.Random(1)
    names, states = ["a", "a b", "B", "b2", "b10", "é"], ["online", "offline", "retired"]
    paths = sorted({"/".join(rng.choices(names, k=rng.randint(1, 4))) for _ in range(150)})
    state = {path: rng.choice(states) for path in paths}
    doubted = rng.choices(paths, k=20)
    trials = [(rng.choice(["", "b1", "É A", "2/b"]), rng.choice(states)) for _ in range(20)]
    found = console(shared, "/v1/me").evaluate(
        """async ([states, doubted, trials]) => {
            const { flatten, grow, sift } = await import("/console/devices/nodes.js");
            const devices = Object.entries(states).map(
                ([path, state]) => [path, { path, state, tags: [], supertypes: [] }]);
            const calls = doubted.map((path) => ({ path: `${path}/go` }));
            const nodes = grow(new Map(devices), [], calls);
            return trials.map((trial) =>
                flatten(nodes.get(""), sift(nodes, ...trial).kept, () => true)
                    .map(({ node }) => [node.path, node.all.offline, node.all.unknown]));
        }""",
        [state, doubted, [list(trial) for trial in trials]],
    )

    def below(top, among):
        return sum(f"{path}/".startswith(f"{top}/") for path in among)

    offline = [path for path in paths if state[path] == "offline"]
    for (search, wanted), rows in zip(trials, found, strict=True):
        words = search.lower().split()
        hits = [p for p in paths if state[p] == wanted and all(w in p.lower() for w in words)]
        shown = {hit.rsplit("/", cut)[0] for hit in hits for cut in range(4)}
        order = sorted(shown, key=lambda path: [names.index(name) for name in path.split("/")])
        assert rows == [[path, below(path, offline), below(path, doubted)] for path in order]
