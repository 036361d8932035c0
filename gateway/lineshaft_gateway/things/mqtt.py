"""The MQTT binding (`mqv:`), by W3C's WoT MQTT Binding Template."""

from typing import Any
from urllib.parse import unquote

from lineshaft_gateway.mqtt import settings
from lineshaft_gateway.things import schemas
from lineshaft_gateway.things.binding import Affordance, Binding
from lineshaft_gateway.things.draft import LeftOutError, inert, listed, quoted
from lineshaft_gateway.things.forms import Form, kind_of


class Mqtt(Binding):
    @staticmethod
    def check(form: Form) -> None:
        Binding.check(form)
        if kind_of(form.content_type) == "form":
            raise LeftOutError(f"{quoted(form.content_type)} is neither JSON nor plain text")

    def property(
        self, name: str, schema: Affordance, read: Form | None, write: Form | None
    ) -> None:
        reading = {"topic": _topic(read, "filter", "topic")} if read else {}
        writing: dict[str, Any] = {}
        with self.draft.leaving_out(name, "cannot be written" if read else "left out"):
            if write and schemas.has_several_values(schema):
                raise LeftOutError("a message would hold one field of the object alone")
            if write:
                writing = {"write_topic": _topic(write, "topic", "filter")} | _encoding(write)
                self._tell_of_delivery(name, write)
        if not reading and not writing:
            return
        for leaf, keys, part in schemas.leaves(self.draft, name, schema):
            keys |= {} if part.get("readOnly") is True else writing
            # The driver would publish on the topic that it reads, and hear itself.
            given = self.draft.given_for("signals", leaf)
            if given.get("writable") and "write_topic" not in {*keys, *given}:
                raise self.draft.refuse(f'to be writable, {quoted(leaf)} needs a "write_topic"')
            same = "write_topic" not in given and keys.get("write_topic") == reading.get("topic")
            if given.get("writable") and same:
                self.draft.note(leaf, "it has one topic, so a write comes back as a reading")
            with self.draft.leaving_out(leaf):
                self.draft.add("signals", leaf, reading | keys, settings.Signal)

    def action(self, name: str, action: Affordance, form: Form) -> None:
        keys: dict[str, Any] = {"publish": _topic(form, "topic", "filter")}
        schema = schemas.json_schema(self.draft, action.get("input"))
        if "input" not in action:
            keys["payload"] = ""
        elif schemas.has_only_fields(schema) and not schemas.optional_fields(schema):
            keys["inputs"] = schema["properties"]
        else:
            keys |= {"inputs": {"value": schema}, "payload": "${value}"} | _encoding(form)
        keys |= schemas.operation_keys(action)
        self.draft.add("operations", name, keys, settings.Operation)
        self._tell_of_delivery(name, form)
        if "output" in action and "reply" not in self.draft.given_for("operations", name):
            why = 'no topic is named for its "output", so a call has no result. Give it a "reply"'
            self.draft.note(name, why)

    def event(self, name: str, form: Form) -> None:
        self.draft.add("events", name, {"topic": _topic(form, "filter", "topic")}, settings.Source)

    def _tell_of_delivery(self, name: str, form: Form) -> None:
        if form.terms.get("retain") is True and not form.operations & self.reading:
            self.draft.note(name, "it is sent without RETAIN, which would repeat the command")
        if str(form.terms.get("qos")) == "2":
            self.draft.note(name, "it is sent once with the device's qos, and not with QoS 2")


def _topic(form: Form, *terms: str) -> str:
    """From the first of these terms. Older descriptions have it as the path of the link."""
    found = next((listed(form.terms[term]) for term in terms if form.terms.get(term)), None)
    topic, *more = found or [unquote(form.fixed().partition("?")[0].removeprefix("/"))]
    # In a link, a "#" starts the fragment, which is no part of the path.
    if not found and "#" in str(form.terms["href"]):
        topic += "#"
    if not topic or not isinstance(topic, str):
        raise LeftOutError("its form names no topic")
    if more or "+" in topic or "#" in topic:
        raise LeftOutError("it has several topics, or a wildcard")
    if "{" in topic:
        raise LeftOutError("its topic has a variable")
    return inert(topic)


def _encoding(form: Form) -> dict[str, bool]:
    return {"json": True} if kind_of(form.content_type) == "json" else {}
