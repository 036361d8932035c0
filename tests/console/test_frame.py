"""Signing in, the link to the server, and the keyboard."""

import re
from urllib.parse import urlsplit

from playwright.sync_api import expect

from lineshaft import v1 as pb
from tests.harness import Proxy
from tests.harness.browser import MARKUP, assert_accessible, origin, screenshots

#: Puts a live value on the page, as the kit's users do.
SHOW_VALUE = """async ([path, unit]) => {
    const { follow, h, mount, value } = await import("/console/kit/index.js");
    follow([path]);
    const root = document.body.appendChild(document.createElement("output"));
    mount(root, () => value(path, { unit }));
}"""
#: A browser without a window never hides a tab.
HIDE = """(value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
}"""


def test_link_signs_in_once_and_a_shared_link_survives_a_sign_in_by_token(shared, console, line):
    token = shared.token("operator", f"{line}-shift")
    code = shared.ask(pb.CreateSignInRequest(), pb.CreateSignInResponse, token).code
    page = console(shared, f"#sign-in={code}", None)
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    assert code not in page.url
    assert page.evaluate("document.cookie") == ""

    page.goto(f"/#sign-in={code}")
    expect(page.get_by_text(f"You are still signed in as {line}-shift")).to_be_visible()
    page.get_by_role("button", name="preferences").click()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    page.goto(f"/#sign-in={code}")
    expect(page.get_by_text("This link has been used already")).to_be_visible()
    assert_accessible(page)
    screenshots(page, "sign-in")

    page.goto("/#/events?type=token.*")
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("This token is not known here")).to_be_visible()
    page.get_by_label("Token").fill(f" {token} ")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Type")).to_have_value("token.*")
    expect(page).to_have_title("Events · Lineshaft")

    shared.token("viewer", f"{line}-guest")
    expect(page.get_by_text(f"name: {line}-guest")).to_be_visible()
    shared.ask(pb.RevokeTokenRequest(name=f"{line}-shift"), pb.RevokeTokenResponse)
    expect(page.get_by_text("Your session has ended")).to_be_visible()


def test_values_are_marked_stale_while_the_link_is_cut_silent_or_given_up(shared, console, line):
    path, exact = f"{line}/{MARKUP}/count", 2**63 - 1
    device = shared.device(f"{line}/{MARKUP}")
    counter = device.signal("count", int, unit=MARKUP)
    device.start()
    counter.set(exact)
    with Proxy(urlsplit(origin(shared)).port) as proxy:
        page = console(shared, "#/alarms", "viewer", at=f"http://{proxy.url}")
        # The age comes from the server's clock, whatever this one says.
        page.evaluate("Date.now = () => 0")
        expect(page.get_by_role("heading", name="Alarms")).to_be_visible()
        page.evaluate(SHOW_VALUE, [path, MARKUP])
        shown, banner = page.locator("output"), page.get_by_text("No link to the server since")
        expect(shown).to_contain_text(f"{exact} {MARKUP}")
        expect(shown.locator(".age")).to_have_text(re.compile(r"now|\d+ s ago"))

        for number, interrupt in enumerate([proxy.cut, proxy.stall]):
            interrupt()
            expect(banner).to_be_visible()
            expect(shown).to_contain_text("stale")
            counter.set(number)
            proxy.mend()
            expect(shown.locator(".reading")).to_have_text(str(number))
            expect(shown).not_to_contain_text("stale")
            expect(banner).to_be_hidden()

        with page.expect_event("requestfailed", lambda request: "/v1/watch" in request.url):
            page.evaluate(HIDE, True)
        counter.set(77)
        expect(shown).to_contain_text("stale")
        page.evaluate(HIDE, False)
        expect(shown).to_contain_text("77")
        expect(shown).not_to_contain_text("stale")


def test_frame_works_by_keyboard_and_keeps_the_chosen_theme_and_zone(shared, console):
    page = console(shared, "#/nowhere", "viewer", timezone_id="Asia/Kolkata")
    expect(page.get_by_text("There is no such page")).to_be_visible()
    expect(page.locator(".clock")).to_contain_text(re.compile("CES?T"))
    press = page.keyboard.press
    press("Tab")
    expect(page.get_by_role("link", name="Skip to the content")).to_be_focused()
    for key in ["Tab"] * 8 + ["Enter"]:
        press(key)
    expect(page.get_by_role("heading", name="Events")).to_be_visible()
    expect(page.get_by_role("main")).to_be_focused()

    for key in ["Shift+Tab", "Enter", "End", "Tab", "ArrowDown"]:
        press(key)
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    assert_accessible(page)
    press("Escape")
    expect(page.get_by_role("button", name="preferences")).to_be_focused()
    page.reload()
    expect(page.locator(".clock")).to_contain_text("UTC+5:30")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")

    page.set_viewport_size({"width": 390, "height": 844})
    page.get_by_role("button", name="Menu").click()
    screenshots(page, "menu")
    page.get_by_role("navigation").get_by_role("link", name="Overview").click()
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    expect(page.get_by_role("navigation", name="Pages")).to_be_hidden()
