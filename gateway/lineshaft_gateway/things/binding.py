"""What each protocol's binding does with a Thing's forms."""

from collections.abc import Mapping, Sequence
from typing import Any

from lineshaft_gateway.things.draft import Draft, LeftOutError, quoted
from lineshaft_gateway.things.forms import Form, kind_of

Affordance = Mapping[str, Any]


class Binding:
    """Each method adds to the draft, or raises LeftOutError."""

    #: The operations of a form through which a property can be read.
    reading = frozenset({"readproperty", "observeproperty"})

    def __init__(self, draft: Draft, forms: Sequence[Form]) -> None:
        """`forms` are all that lead to the device."""
        self.draft = draft

    @staticmethod
    def unit(form: Form) -> str:
        """What tells apart several devices on one server, as the path of a url."""
        return ""

    @staticmethod
    def check(form: Form) -> None:
        if protocol := form.terms.get("subprotocol"):
            name = "long polling" if protocol == "longpoll" else f"the protocol {quoted(protocol)}"
            raise LeftOutError(f"{name} is not supported")
        for each in form.content_type, form.response_type:
            if not kind_of(each):
                raise LeftOutError(f"{quoted(each)} is neither JSON nor plain text")

    def property(
        self, name: str, schema: Affordance, read: Form | None, write: Form | None
    ) -> None:
        raise NotImplementedError

    def action(self, name: str, action: Affordance, form: Form) -> None:
        raise NotImplementedError

    def event(self, name: str, form: Form) -> None:
        raise LeftOutError("only MQTT carries events")
