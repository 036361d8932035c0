"""A device that publishes rows of numbers to a broker. It has a setpoint, and it can add."""

import asyncio
import json
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt

from lineshaft import InvalidError, UnavailableError
from lineshaft.drivers import LinkError
from lineshaft_chassis.mqtt.connection import Connection, connected
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_gateway.mqtt.settings import MqttSettings
from lineshaft_gateway.playback import Options, Playback
from lineshaft_gateway.transports import Endpoint

PORT = 1883
TOPIC = "simulator"


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    if options.port == 0:
        raise InvalidError("this simulator needs a running broker. Give its port with --port.")
    url = f"mqtt://{Endpoint(options.host, options.port or PORT)}"
    try:
        settings = MqttSettings.model_validate({"url": url})
    except ValueError:
        raise InvalidError("--host is the name or the address of a broker.") from None
    simulator = Simulator(playback)
    will = aiomqtt.Will(f"{TOPIC}/status", "offline", retain=True)
    try:
        async with connected(settings, simulator.receive, will) as connection:
            await connection.listen_to([f"{TOPIC}/setpoint/set", f"{TOPIC}/add"])
            await connection.publish(f"{TOPIC}/status", "online", retain=True)
            await connection.publish(f"{TOPIC}/setpoint", "0", retain=True)
            await connection.ping()
            try:
                async with asyncio.TaskGroup() as group:
                    work = simulator.play(connection), simulator.obey(connection), connection.hold()
                    tasks = [group.create_task(each) for each in work]
                    yield {"url": url, **_keys(playback)}
                    for task in tasks:
                        task.cancel()
            except ExceptionGroup as errors:
                raise errors.exceptions[0] from None
            finally:
                with suppress(LinkError, aiomqtt.MqttError):
                    await connection.publish(will.topic, will.payload, retain=True)
    except LinkError as error:
        raise UnavailableError(
            f"{error}. This simulator needs a running broker, such as mosquitto, at --host and "
            "--port."
        ) from None


def _keys(playback: Playback) -> dict[str, Any]:
    signals: dict[str, Any] = {
        name: {"topic": "state", "field": name, "type": "float"} for name in playback.names
    }
    signals["row"] = {"topic": "state", "field": "row", "type": "integer"}
    writable = {"type": "float", "writable": True, "write_topic": "setpoint/set"}
    signals.setdefault("setpoint", {"topic": "setpoint", **writable})
    add = {"publish": "add", "inputs": {"a": "number", "b": "number"}, "reply": "add/result"}
    operations = {} if "add" in signals else {"add": add | {"reply_id": "id"}}
    return {"topic": TOPIC, "status": "status", "signals": signals, "operations": operations}


class Simulator:
    def __init__(self, playback: Playback) -> None:
        self._playback, self._commands = playback, asyncio.Queue[Message](1000)

    def receive(self, message: Message) -> None:
        if not message.retained and not self._commands.full():
            self._commands.put_nowait(message)

    async def play(self, connection: Connection) -> None:
        number = 0
        async for row in self._playback.rows():
            number += 1
            values = {name: each if math.isfinite(each) else None for name, each in row.items()}
            await connection.publish(f"{TOPIC}/state", json.dumps(values | {"row": number}))
            if number % 100 == 0:
                await connection.ping()  # keeps to the broker's pace

    async def obey(self, connection: Connection) -> None:
        while command := await self._commands.get():
            if command.topic.endswith("/set"):
                await connection.publish(f"{TOPIC}/setpoint", command.payload, retain=True)
                await connection.publish(f"{TOPIC}/changed", command.payload)
                continue
            with suppress(ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
                given = json.loads(command.payload)
                answer = {"sum": given["a"] + given["b"], "id": given.get("id")}
                await connection.publish(f"{TOPIC}/add/result", json.dumps(answer))
