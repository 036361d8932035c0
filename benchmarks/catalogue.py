"""The console's Devices page in Chromium with 10,000 devices; the peer is the same with 100."""

import time
from contextlib import closing
from statistics import median

from benchmarks import report
from tests.harness import Site, until
from tests.harness.browser import Consoles, chromium
from tests.harness.raw_host import RawHost, described

ROUNDS, SIZES, CLAIM = 5, (10_000, 100), 250
SIGNALS = [f"signal{n}" for n in range(10)]
WIDE, WIDE_SIGNALS = "area0/cell0/machine0", [f"signal{n}" for n in range(5000)]
#: Each gives the milliseconds until a frame is painted in which a condition holds.
CLOCKS = """
    const frame = () => new Promise(requestAnimationFrame);
    window.text = (selector) => document.querySelector(selector)?.textContent;
    window.painted = async (holds, start) => {
        for (; !holds(); await frame())
            if (performance.now() - start > 30000) throw new Error(`Never: ${holds}`);
        await new Promise((done) => setTimeout(done));
        return performance.now() - start;
    };
    window.after = (type, holds) => {
        window.took = new Promise((done) => addEventListener(
            type, (event) => done(painted(holds, event.timeStamp)), {once: true, capture: true}));
    };
    window.longestFrame = async (selector) => {
        const list = document.querySelector(selector);
        let [last, longest] = [await frame().then(() => performance.now()), 0];
        // Down and up by a third of a screen in each frame.
        for (let step = 0, way = 250; step < 180; step++) {
            const before = list.scrollTop;
            list.scrollTop += way;
            if (list.scrollTop === before) way = -way;
            await frame();
            [last, longest] = [performance.now(), Math.max(longest, performance.now() - last)];
        }
        return longest;
    };
"""


def paths(size):
    return [f"area{n % 10}/cell{n // 10 % 20}/machine{n}" for n in range(size)]


def fill(site, host, size):
    devices = [
        described(path, *(WIDE_SIGNALS if path == WIDE else SIGNALS), operations=["stop"])
        for path in paths(size)
    ]
    for number, device in enumerate(devices):
        device.type, device.online = f"type{number % 30}", number % 50 != 49
    for start in range(0, size, CLAIM):
        assert not host.claim(*devices[start : start + CLAIM]).refusals
    plant = site.connect()
    for path in [*paths(size)[1:6], WIDE]:
        plant.publish(f"{path}/signal0", [time.time_ns()], [1.5])
    # The page is measured on a settled site, whose devices have all been announced.
    until(lambda: list(plant.events(paths(size)[-2])))


def timed(page, event, condition, act):
    page.evaluate(f"after('{event}', () => {condition})")
    act()
    return page.evaluate("took")


def walk(page, size):
    def total(number):
        return f"text('.total') === '{number:,} device{'s' * (number != 1)}'"

    def open_device(path):
        search.fill(path)
        row = page.get_by_role("treeitem").filter(has_text=f"{path.rpartition('/')[2]} ").first
        shown = f"text('.crumbs h2') === '{path}' && text('.signal .reading') === '1.5'"
        return timed(page, "click", shown, row.click)

    page.add_init_script(CLOCKS + f"window.whole = painted(() => {total(size + 1)}, 0);")
    page.add_init_script("window.first = painted(() => text('[role=treeitem]'), 0);")
    page.goto("/#/devices")
    figures = {"first rows of the tree": page.evaluate("first")}
    figures["all devices searchable"] = page.evaluate("whole")
    search, keys = page.get_by_label("Search devices"), []
    for before, key in (("", "a"), ("machine", "4"), ("area", "7"), ("cell", "3"), ("ne", "9")):
        search.fill("nothing")
        search.fill(before)
        page.wait_for_timeout(200)
        found = sum(before + key in path for path in paths(size))
        keys.append(timed(page, "keydown", total(found), lambda key=key: search.press(key)))
    figures["key press to results, median"] = median(keys)
    figures["key press to results, longest"] = max(keys)
    search.fill("machine")
    figures["longest frame, scrolling the tree"] = page.evaluate("longestFrame('[role=tree]')")
    figures["click to a device's values"] = median(map(open_device, paths(size)[1:6]))
    figures["the same with 5,000 signals"] = open_device(WIDE)
    figures["longest frame, scrolling those"] = page.evaluate("longestFrame('[role=rowgroup]')")
    return figures


def measure(folder):
    rounds = {size: [] for size in SIZES}
    with chromium() as browser:
        for number in range(ROUNDS):
            for size in SIZES:
                (own := folder / f"{size}-{number}").mkdir()
                with Site(own) as site:
                    site.up()
                    with RawHost(site, "gateway") as host, closing(Consoles(browser)) as console:
                        fill(site, host, size)
                        # Signed in, with nothing of the console in the browser's cache.
                        rounds[size].append(walk(console(site, "/v1/me"), size))
    for name in rounds[SIZES[0]][0]:
        report.compare(name, "ms", *([each[name] for each in rounds[size]] for size in SIZES))
