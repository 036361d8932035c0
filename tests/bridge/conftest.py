import pytest

from tests.harness import web


@pytest.fixture
def api(shared):
    """With a token of its own, so that no test spends another's rate."""
    with web.client(shared, shared.token("admin")) as api:
        yield api
