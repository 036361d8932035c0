"""Looking at a device that is not saved. No driver is asked to write, and nothing is recorded."""

import asyncio
import json
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

from lineshaft import ConflictError, FullError, InvalidError, _retry, _times
from lineshaft import v1 as pb
from lineshaft.drivers import LinkError, LoginError
from lineshaft_gateway import schemes
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.connecting import keys
from lineshaft_gateway.connecting.display import Display, advised
from lineshaft_gateway.station import end, reason_of

#: At a time on one gateway: previews, and servers that are being browsed.
MAX_PREVIEWS, MAX_BROWSING = 8, 2
MAX_SIGNALS = 500
#: Seconds for which a preview outlives its last request.
LINGER = 10.0
#: Seconds between scans, and between attempts to connect.
_EVERY, _RETRY = 1.0, 2.0
#: Seconds for which a request waits for the first attempt, and then for pushed values.
_FIRST_WAIT, _PUSH_WAIT = 8.0, 1.5
#: Beside a device that is being polled: the longest wait for a reply.
_SHARED_TIMEOUT = _times.SECOND // 2
_LISTEN, _LONGEST_LISTEN, _BROWSE_SECONDS = 3 * _times.SECOND, 15 * _times.SECOND, 22.0
_MAX_BROWSED_BYTES = 4 << 20
_PATH = "preview"


class Previews:
    def __init__(self, tasks: asyncio.TaskGroup, running: Callable[[], list[Configured]]) -> None:
        self._tasks, self._running = tasks, running
        #: By person and url, so that a correction takes the place of what it corrects.
        self._open: dict[tuple[str, str], Preview] = {}
        self._browsing = 0

    async def show(self, actor: str, text: str) -> pb.PreviewConnectionResponse:
        given = json.loads(text)
        preview = self._open.get(subject := (actor, given["url"]))
        if not preview or preview.text != text or preview.over.is_set():
            device, faults = await asyncio.to_thread(_sound_part, given)
            if device and shares_link(device, self._running()):
                device = _considerate(device)
            self._open = {key: each for key, each in self._open.items() if not each.over.is_set()}
            before = self._open.get(subject)
            if not before and len(self._open) >= MAX_PREVIEWS:
                raise FullError(
                    f"a gateway runs {MAX_PREVIEWS} previews at a time. Try again in {LINGER:g} s."
                )
            preview = self._open[subject] = Preview(text, device, faults)
            self._tasks.create_task(preview.run(before))
        response = await preview.look()
        response.problem = keys.without_password(response.problem, given)
        return response

    async def browse(self, request: pb.BrowseServerRequest) -> pb.BrowseServerResponse:
        given = json.loads(request.keys_json)
        if not keys.scheme_of(given["url"]).startswith(("opc", "mqtt")):
            raise InvalidError("only an OPC UA server or an MQTT broker can be browsed.")
        if not 0 <= request.listen <= _LONGEST_LISTEN:
            raise InvalidError(f'"listen" is at most {_times.describe(_LONGEST_LISTEN)}.')
        settings, display = await asyncio.to_thread(keys.bare, given), Display({})
        if self._browsing >= MAX_BROWSING:
            raise FullError(f"a gateway browses {MAX_BROWSING} servers at a time. Try again soon.")
        driver, problem = schemes.driver_for(given["url"])(_PATH, settings, display), ""
        found: dict[str, keys.Keys] = {}
        self._browsing += 1
        try:
            async with asyncio.timeout(_BROWSE_SECONDS):
                found = await driver.discover((request.listen or _LISTEN) / 1e9)
        except TimeoutError:
            problem = 'It has too much to browse here. Use "lineshaft discover".'
        except Exception as error:
            problem = advised(reason_of(error))
        finally:
            self._browsing -= 1
        typed = {key: given[key] for key in given if key not in ("password", "signals", "status")}
        devices = {
            path: typed | {key: each for key, each in device.items() if key != "operations"}
            for path, device in found.items()
            if device.get("signals")
        }
        if len(text := json.dumps(devices)) > _MAX_BROWSED_BYTES:
            text, problem = "{}", 'It has too much to show here. Use "lineshaft discover".'
        elif not (devices or problem):
            problem = "It has no values that this user may read."
        return pb.BrowseServerResponse(
            devices_json=text,
            notes=[keys.without_password(each, given) for each in display.warnings],
            problem=keys.without_password(problem, given),
        )


class Preview:
    def __init__(self, text: str, device: Configured | None, faults: dict[str, str]) -> None:
        """`faults` has each signal's name, with what is wrong with its keys."""
        self.text, self._device, self._faults = text, device, faults
        self._display = Display(device.settings.signals if device else {})
        self._problem = "The device has not answered yet." if device else ""
        self._asked = time.monotonic()
        self._tried, self._replaced, self.over = asyncio.Event(), asyncio.Event(), asyncio.Event()

    async def look(self) -> pb.PreviewConnectionResponse:
        self._asked = time.monotonic()
        await _within(_FIRST_WAIT, self._tried)
        self._asked = time.monotonic()
        return pb.PreviewConnectionResponse(problem=self._problem, readings=self._readings())

    async def run(self, before: "Preview | None") -> None:
        if before:
            # Many devices take only one connection.
            before._replaced.set()
            await before.over.wait()
        work = [asyncio.create_task(self._keep(self._device))] if self._device else []
        try:
            while work and (left := self._asked + LINGER - time.monotonic()) > 0:
                if await _within(left, self._replaced):
                    break
        finally:
            await end(work)
            self._tried.set()
            self.over.set()

    def _readings(self) -> list[pb.PreviewReading]:
        return [
            pb.PreviewReading(name=name, quality="bad", problem=fault)
            if fault
            else self._display.reading(name)
            for name, fault in self._faults.items()
        ]

    async def _keep(self, device: Configured) -> None:
        while not _retry.is_cancelled():
            try:
                await self._session(device)
            except Exception as error:
                self._problem = advised(reason_of(error))
                self._display.clear()
                self._tried.set()
                if isinstance(error, LoginError):
                    return  # more attempts could lock the account
            await asyncio.sleep(_RETRY)

    async def _session(self, device: Configured) -> NoReturn:
        driver = device.driver(_PATH, device.settings, self._display)
        async with driver.connect(), asyncio.TaskGroup() as group:
            listening = group.create_task(driver.listen())
            await driver.scan()
            self._problem, patience = "", time.monotonic() + _PUSH_WAIT
            while time.monotonic() < patience and not all(r.quality for r in self._readings()):
                await asyncio.sleep(0.1)
            self._tried.set()
            while not listening.done():
                await asyncio.sleep(max(_EVERY, min(device.settings.every / 1e9, LINGER)))
                await driver.scan()
        raise LinkError("the link has ended")


def shares_link(device: Configured, others: Iterable[Configured]) -> bool:
    """Whether it would take turns with another. It must not hold that one's link in another way."""
    if not (own := getattr(device.settings, "target", None)):
        return False
    shared = False
    for other in others:
        theirs = getattr(other.settings, "target", None) if other.driver is device.driver else None
        if theirs and str(theirs.place) == str(own.place):
            if (theirs.place, theirs.rtu) != (own.place, own.rtu):
                raise ConflictError(
                    f"{other.path} uses {own.place} as {other.settings.url}. "
                    "Give the same url, with only the unit changed."
                )
            shared = True
    return shared


def _considerate(device: Configured) -> Configured:
    """A wrong unit or address holds the link only briefly, and the others keep their own rate."""
    from lineshaft_gateway.modbus.link import Link

    settings: Any = device.settings
    with Link.shared(
        settings.target.place, settings.target.rtu, settings.target.unit, None
    ) as held:
        # To give up on a unit that is merely slow would make it doubtful for its device too.
        enough = max(_SHARED_TIMEOUT, int(3e9 * held[1].slowest))
    update = {"timeout": min(settings.timeout, enough), "max_rate": None}
    return replace(device, settings=settings.model_copy(update=update))


def _sound_part(given: keys.Keys) -> tuple[Configured | None, dict[str, str]]:
    """A wrong row is told of in its place, and the others are read."""
    keys.bare(given)
    if len(signals := given.get("signals", {})) > MAX_SIGNALS:
        raise InvalidError(f"a preview has at most {MAX_SIGNALS} signals. Ask for a part.")
    if not signals:
        raise InvalidError('a preview needs "signals".')
    faults = {name: keys.fault(given["url"], name, each) for name, each in signals.items()}
    sound = {name: each for name, each in signals.items() if not faults[name]}
    return keys.device(_PATH, given | {"signals": sound}) if sound else None, faults


async def _within(seconds: float, event: asyncio.Event) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
