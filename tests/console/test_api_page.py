import subprocess

from playwright.sync_api import expect

from lineshaft import v1 as pb
from tests.harness.browser import MARKUP, assert_accessible, assert_fits_a_phone, screenshots
from tests.harness.processes import environment


def test_operation_is_found_among_thousands_and_called_only_after_a_confirmation(
    shared, console, machine, line
):
    panel = shared.device(f"{line}/{MARKUP}")
    for number in range(2000):
        panel._description.signals.add(name=f"set{number}", type=pb.VALUE_TYPE_FLOAT, writable=True)
    panel.start()
    page = console(shared, "/docs", "operator")
    routes = page.get_by_role("navigation").get_by_role("link")
    expect(routes).to_have_count(150)
    screenshots(page, "api")
    page.get_by_label("Search").fill(f"{line}/< set1999")
    expect(routes).to_have_text([f"POST /v1/call/{line}/{MARKUP}/set1999"])

    page.get_by_label("Search").fill(f"{machine.path}/do")
    routes.first.click()
    page.get_by_role("textbox", name="Body").fill("""{"what": "it's $HOME"}""")
    page.get_by_role("button", name="Send…").click()
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Send…").click()
    assert machine.calls == []
    page.get_by_role("dialog").get_by_role("button", name="Send").dblclick()
    expect(page.get_by_label("Answer")).to_contain_text('"state": "succeeded"')
    assert machine.calls == ["it's $HOME"]
    assert_accessible(page)
    assert_fits_a_phone(page)
    screenshots(page, "api-call")

    curl = page.get_by_text("curl -sS").inner_text()
    variables = environment(LINESHAFT_TOKEN=shared.admin_token, no_proxy="127.0.0.1")
    subprocess.run(["sh", "-c", curl], env=variables, check=True, capture_output=True)
    assert machine.calls == ["it's $HOME"] * 2

    page.goto("/docs#ListDevices")
    page.get_by_label("path", exact=True).fill(machine.path)
    page.get_by_role("button", name="Send", exact=True).click()
    expect(page.get_by_label("Answer")).to_contain_text(f'"path": "{machine.path}"')

    page.context.clear_cookies()
    page.reload()
    expect(page.get_by_text("to send it from here")).to_be_visible()
    panel.stop()
    shared.ask(pb.RetireDeviceRequest(path=f"{line}/{MARKUP}"), pb.RetireDeviceResponse)
