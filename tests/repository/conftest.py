import textwrap

import pytest

from lineshaft import v1 as pb
from lineshaft_cli.options import ask


class Client:
    """The repository's API, without the cost of a command."""

    def __init__(self, plant):
        self.plant = plant

    def __getattr__(self, method):
        request, response = (getattr(pb, method + end) for end in ("Request", "Response"))
        return lambda **fields: ask(self.plant, request(**fields), response)

    def push(self, text, **fields):
        file = pb.ProcessFile(name="a.yaml", text=textwrap.dedent(text).lstrip())
        return self.PushProcesses(files=[file], **fields)


@pytest.fixture
def api(plant):
    return Client(plant)
