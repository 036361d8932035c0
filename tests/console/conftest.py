import pytest

from tests.harness.browser import Consoles, chromium


# Playwright keeps an event loop running in this thread, beside which no asyncio test can start.
@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def console(browser):
    """`console(site, "#/alarms", "operator")` gives a page that is signed in.

    The test fails on a page error, a breach of the CSP, an `alert`, or a request to another origin.
    """
    consoles = Consoles(browser)
    yield consoles
    consoles.close()
