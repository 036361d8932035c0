from playwright.sync_api import expect

from tests.harness.browser import screenshots


def test_smoke(shared, console):
    page = console(shared, "#/nothing")
    expect(page.get_by_text("There is no such page")).to_be_visible()
    page.get_by_role("button", name="preferences").click()
    page.get_by_label("Theme").select_option("dark")
    screenshots(page, "smoke")
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Token").fill(shared.admin_token)
    page.keyboard.press("Enter")
    expect(page.get_by_text("There is no such page")).to_be_visible()
    page.wait_for_timeout(1500)
    expect(page.locator(".clock")).to_contain_text("Live")
