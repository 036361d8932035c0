"""The console in a real Chromium."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"
SIZES = {"desktop": {"width": 1440, "height": 900}, "phone": {"width": 390, "height": 844}}
#: Runs as soon as it is taken for markup. It has no slash, so it can be one level of a path.
MARKUP = "<script>alert(1)<img src=x onerror=alert(2)>"
_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 30_000
_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    reportError(new Error(`${event.violatedDirective} forbids ${event.blockedURI}`)))"""
_DRAWN = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def _missing(what):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(what)


@contextmanager
def chromium():
    if not (program := next(filter(None, map(shutil.which, _NAMES)), None)):
        _missing("the console's tests need Chromium on the PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


def origin(site):
    """Where the site's console is."""
    address = next(p.http for p in reversed(site.programs) if getattr(p, "http", None))
    return address.rstrip("/") if "://" in address else f"http://{address}"


class Consoles:
    """Opens pages, each in a browser profile of its own, and notes what must never happen."""

    def __init__(self, browser):
        self._browser, self._contexts, self.faults = browser, [], []

    def __call__(self, site, route="", role="admin", *, name=None, token=None, at=None, **options):
        """A page at `route`, such as `#/alarms`. With the role None, nobody is signed in.

        `at` is another origin, as of a proxy. `size` and Playwright's own options may follow.
        """
        base = at or origin(site)
        defaults = {"viewport": SIZES[options.pop("size", "desktop")], "locale": "en-GB"}
        context = self._browser.new_context(base_url=base, **defaults | options)
        self._contexts.append(context)
        context.set_default_timeout(_PATIENCE_MS)
        context.add_init_script(_VIOLATIONS)
        context.on("weberror", lambda event: self.faults.append(event.error.stack or event.error))
        context.on("dialog", self._dialog)
        context.on("request", lambda request: self._request(base, request.url))
        if role and not token:
            token = site.admin_token if role == "admin" and not name else site.token(role, name)
        if token:
            answer = context.request.post(
                "/v1/session", data={"token": token}, headers={"Origin": base}
            )
            assert answer.ok, answer.text()
        page = context.new_page()
        page.goto(route if route.startswith("/") else f"/{route}")
        return page

    def _dialog(self, dialog):
        if dialog.type != "beforeunload":
            self.faults.append(f"a script opened a dialog: {dialog.message}")
        dialog.accept()

    def _request(self, base, url):
        if not re.match(rf"(blob:)?{re.escape(base)}/|data:", url):
            self.faults.append(f"a request left the console's origin: {url}")

    def close(self):
        for context in self._contexts:
            context.close()
        assert not self.faults, "\n".join(map(str, self.faults))


def screenshots(page, name):
    """Writes NAME-SIZE-THEME.png for both sizes and themes, if SCREENSHOTS names a folder."""
    if not (folder := os.environ.get("SCREENSHOTS")):
        return
    before = page.viewport_size
    for size, viewport in SIZES.items():
        page.set_viewport_size(viewport)
        for theme in ("light", "dark"):
            page.emulate_media(color_scheme=theme)
            page.evaluate(f"scrollTo(0, 0), {_DRAWN}")
            whole = not page.locator("dialog[open]").count()
            file = Path(folder) / f"{name}-{size}-{theme}.png"
            page.screenshot(path=file, full_page=whole, caret="initial")
    page.set_viewport_size(before)
    page.emulate_media(color_scheme="light")


def assert_accessible(page):
    """The page as it stands breaks no rule of WCAG 2.1 AA that axe-core can check."""
    if not AXE.exists():
        _missing("checking accessibility needs `npm ci`")
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text() + ";0")
    rules = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"]
    found = page.evaluate(
        """async (runOnly) => {
            const options = {runOnly, preload: false, resultTypes: ["violations"]};
            return (await axe.run(options)).violations.flatMap(({id, nodes}) =>
                nodes.map((node) => `${id}: ${node.html}\n${node.failureSummary}`));
        }""",
        rules,
    )
    assert not found, "\n".join(found)


def assert_fits_a_phone(page):
    """Nothing makes the page scroll sideways."""
    before = page.viewport_size
    page.set_viewport_size(SIZES["phone"])
    page.evaluate(_DRAWN)
    width = page.evaluate("document.documentElement.scrollWidth")
    page.set_viewport_size(before)
    assert width <= SIZES["phone"]["width"]
