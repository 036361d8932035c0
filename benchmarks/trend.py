"""A trend over 10 million samples in Chromium, beside the same page over 10,000."""

import numpy as np

from benchmarks import pair, report
from tests.harness import Site
from tests.harness.browser import Consoles, chromium

SIZES, ROUNDS, BATCH = (10_000_000, 10_000), 9, 500_000
#: Both series last as long, and have one sample far above the rest at the same place.
LENGTH, SPIKE_AT, SPIKE = SIZES[0] * pair.SECOND, 0.6137, 1000.0
ZOOM = 0.55, 0.65
# Notes the frame after which the canvas has the signal's colour near its top, where only the spike
# reaches. Reading the pixels makes the browser draw them. Its clock starts at navigation.
WATCH = """window.spiked = () => new Promise((done) => {
    const look = () => {
        const plot = document.querySelector(".trend-plot[aria-busy=false]");
        if (!plot) return requestAnimationFrame(look);
        const canvas = plot.querySelector("canvas");
        const {width, height} = canvas;
        const {data} = canvas.getContext("2d").getImageData(0, Math.round(height / 4), width, 1);
        const inked = [];
        for (let x = 0; x < width; x++)
            if (data[4 * x + 3] > 100 && data[4 * x + 2] - data[4 * x] > 50) inked.push(x / width);
        done({at: performance.now(), inked});
    };
    requestAnimationFrame(() => requestAnimationFrame(look));
});
window.first = spiked();"""
GO = """async (hash) => {
    const began = performance.now();
    await new Promise((done) => {
        addEventListener("hashchange", done, {once: true});
        location.hash = hash;
    });
    const {at, inked} = await spiked();
    return {at: at - began, inked};
}"""


def store(plant, size):
    times, values = pair.START + np.arange(size) * (LENGTH // size), pair.walks(1, size)[0]
    values[round(size * SPIKE_AT)] = values.max() + SPIKE
    for at in range(0, size, BATCH):
        plant.publish(f"bench/n{size}", times[at : at + BATCH], values[at : at + BATCH])
    plant.read(f"bench/n{size}")


def address(size, start, end):
    ends = (np.datetime64(pair.START + round(LENGTH * share), "ns") for share in (start, end))
    return "#/trends?path=bench/n{}&from={}Z&to={}Z".format(size, *ends)


def checked(seen, start, end):
    """The axis takes a little of the canvas, so the place is not exact."""
    place = (SPIKE_AT - start) / (end - start)
    assert seen["inked"], "the spike is not in the picture"
    assert all(abs(each - place) < 0.015 for each in seen["inked"]), "the spike is misplaced"
    return seen["at"]


def visit(consoles, site, size):
    """In a new profile, so that no script is cached."""
    page = consoles(site, "/openapi.json")
    page.add_init_script(WATCH)
    page.goto("/" + address(size, 0, 1))
    cold = checked(page.evaluate("first"), 0, 1)
    zoom = checked(page.evaluate(GO, address(size, *ZOOM)), *ZOOM)
    page.goto("/#/alarms")
    page.get_by_role("heading", name="Alarms").wait_for()
    warm = checked(page.evaluate(GO, address(size, 0, 1)), 0, 1)
    page.context.close()
    return cold, warm, zoom


def measure(folder):
    with Site(folder) as site, chromium() as browser:
        site.up()
        for size in SIZES:
            store(site.connect(), size)
        consoles = Consoles(browser)
        rounds = np.array([[visit(consoles, site, size) for size in SIZES] for _ in range(ROUNDS)])
        consoles.close()
    names = "all, from opening the link", "all, from another page", "a zoom to a tenth"
    for number, name in enumerate(names):
        report.compare(f"until drawn: {name}", "ms", *rounds[:, :, number].T)
