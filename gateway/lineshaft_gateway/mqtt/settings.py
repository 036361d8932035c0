"""An MQTT device's keys in the plant file."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from lineshaft import _paths, _times
from lineshaft.drivers import (
    DeviceSettings,
    Interval,
    OperationSettings,
    ProblemError,
    Section,
    SignalSettings,
)
from lineshaft_chassis.mqtt.settings import BrokerSettings
from lineshaft_definitions.steps import Value
from lineshaft_gateway.mqtt import topics
from lineshaft_gateway.payloads import FieldName, Selector

SILENCE = 5 * _times.MINUTE

Topic = Annotated[str, AfterValidator(topics.checked)]


def _prefix(topic: Any) -> Any:
    """People write "and all below" with a `#`."""
    return ("" if topic == "#" else topic.removesuffix("/#")) if isinstance(topic, str) else topic


def _silence(given: Any) -> int:
    if str(given).lower() in ("never", "off", "false", "0"):
        return 0
    try:
        return _times.duration(str(given))
    except ValueError as error:
        raise ValueError(f'{error} "never" switches it off.') from None


class Source(Section):
    topic: Topic = ""
    field: FieldName = Selector()
    time: FieldName | None = None


def _topic_alone(given: Any) -> Any:
    return {"topic": given} if isinstance(given, str) else given


Event = Annotated[Source, BeforeValidator(_topic_alone)]


class Signal(SignalSettings, Source):
    #: A message without its field is about something else, and no failure.
    optional: bool = False
    write_topic: Topic = ""
    as_json: bool = Field(False, alias="json")

    @property
    def read_only_because(self) -> str:
        in_list = any(isinstance(step, int) for step in self.field.steps)
        return "one item of a list cannot be written. Use an operation." if in_list else ""


class Operation(OperationSettings):
    publish: Topic
    payload: Value | None = None
    as_json: bool = Field(False, alias="json")
    reply: Topic = ""
    #: The field in which the command carries an id, and the reply repeats it.
    reply_id: str = ""
    timeout: Interval | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for unknown in sorted(self.payload.names - self.inputs.keys()) if self.payload else ():
            raise ProblemError(f'"{unknown}" is not among the "inputs".', "payload")
        for key in ("reply_id", "timeout"):
            if getattr(self, key) and not self.reply:
                raise ProblemError(f'"{key}" needs a "reply" topic.', key)
        if self.reply_id and self.payload and not isinstance(self.payload.data, dict):
            raise ProblemError('with "reply_id", the payload must be keys with values.', "payload")
        return self


class MqttSettings(BrokerSettings, DeviceSettings):
    topic: Annotated[Topic, BeforeValidator(_prefix)] = ""
    status: Topic = ""
    #: Also read what a Lineshaft publishes as its namespace. From this site, that would be a loop.
    read_mirrors: bool = False
    #: 0 is never.
    stale_after: Annotated[int, PlainValidator(_silence)] | None = None
    signals: dict[str, Signal] = Field(default_factory=dict)
    events: dict[Annotated[str, AfterValidator(_paths.event_type)], Event] = Field(
        default_factory=dict
    )
    operations: dict[str, Operation] = Field(default_factory=dict)

    @property
    def open_ended(self) -> bool:
        return bool(self.topic) and "signals" not in self.model_fields_set

    @property
    def silence(self) -> int | None:
        if self.stale_after is not None:
            return self.stale_after or None
        reads = self.open_ended or any(self.full(each.topic) for each in self.signals.values())
        return SILENCE if reads and not self.status else None

    def full(self, topic: str) -> str:
        return topics.below(self.topic, topic)

    def _topics(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each one in use, with its place."""
        for name, signal in self.signals.items():
            if self.full(signal.topic) or not signal.write_topic:
                yield signal.topic, ("signals", name, "topic")
            if signal.write_topic:
                yield signal.write_topic, ("signals", name, "write_topic")
        for name, event in self.events.items():
            yield event.topic, ("events", name, "topic")
        for name, operation in self.operations.items():
            yield operation.publish, ("operations", name, "publish")
            if operation.reply:
                yield operation.reply, ("operations", name, "reply")
        if self.status:
            yield self.status, ("status",)
        if self.open_ended:
            yield "", ("topic",)

    @model_validator(mode="after")
    def _addressable(self, info: ValidationInfo) -> Self:
        context = info.context or {}
        if not (path := context.get("path")):  # for `discover`
            return self
        wanted, used = path.split("/").count("+"), list(self._topics())
        if not used:
            raise ProblemError('give it a "topic", or signals, events or operations with theirs.')
        for topic, place in used:
            if not (full := self.full(topic)):
                raise ProblemError('it needs a "topic", or its device does.', *place)
            if (found := full.count("+")) != wanted:
                raise ProblemError(
                    f'the topic "{full}" has {found} "+", and the path has {wanted}. Each "+" '
                    'of a path is filled from one of the topic, as "sensors/+" from "zigbee/+".',
                    *place,
                )
        prefix = self.topic.removesuffix("/")
        if twice := next((t for t, _ in used if "/" in prefix and t.startswith(f"{prefix}/")), ""):
            context.get("notes", []).append(
                f'{path}: "{twice}" stands for "{self.full(twice)}", since all its topics lie '
                'below its own "topic".'
            )
        for name, operation in self.operations.items():
            if operation.reply and operation.reply == operation.publish:
                raise ProblemError("a reply needs a topic of its own.", "operations", name, "reply")
        return self
