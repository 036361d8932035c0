"""The Siemens S7 driver."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from lineshaft import InvalidError, LineshaftError, OutcomeUnknownError, _times
from lineshaft.drivers import DeviceSettings, Driver, Interval, Invocation, LinkError, NotSentError
from lineshaft_gateway.s7 import frames
from lineshaft_gateway.s7.datatypes import MalformedError
from lineshaft_gateway.s7.frames import GarbledError, RefusedError, Stretch
from lineshaft_gateway.s7.poller import Poller
from lineshaft_gateway.s7.tags import Tag
from lineshaft_gateway.s7.wire import UnansweredError, Wire
from lineshaft_gateway.transports import Endpoint

_EXAMPLE = "s7://plc:102"


def _endpoint(url: str) -> Endpoint:
    rest = url.partition("://")[2].rstrip("/")
    if "@" in rest:
        raise ValueError(f"this protocol has no user or password: {_EXAMPLE}")
    if "/" in rest or "?" in rest:
        raise ValueError(f'the url ends with the port, and "rack" and "slot" are keys: {_EXAMPLE}')
    return Endpoint.of(url, 102, _EXAMPLE)


def _url(url: str) -> str:
    _endpoint(url)
    return url


class S7Settings(DeviceSettings):
    url: Annotated[str, AfterValidator(_url)]
    rack: int = Field(0, ge=0, le=7)
    slot: int = Field(1, ge=0, le=31)
    timeout: Interval = 3 * _times.SECOND
    signals: dict[str, Tag] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _reads_something(self, info: ValidationInfo) -> Self:
        context = info.context or {}
        if "path" in context and not (self.signals or self.operations):
            note = f'{context["path"]}: it reads nothing. Give it "signals".'
            context.get("notes", []).append(note)
        return self


class S7(Driver[S7Settings]):
    Settings = S7Settings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        settings = self.settings
        endpoint, seconds = _endpoint(settings.url), settings.timeout / 1e9
        async with Wire.opened(endpoint, settings.rack, settings.slot, seconds) as self._wire:
            self._poller = Poller(settings.signals, self._wire, self.feed)
            yield

    async def scan(self) -> None:
        await self._poller.scan()

    async def listen(self) -> None:
        await self._wire.closed.wait()
        raise LinkError(self._wire.reason)

    def encode(self, name: str, value: Any) -> bytes:
        data = self.settings.signals[name].encode(value)
        if len(data) > (most := self._wire.pdu_size - frames.WRITE_HEAD):
            raise InvalidError(
                f"it takes {len(data)} bytes, and one request to this PLC carries {most}. "
                "In several, the program could see half of it"
            )
        return data

    async def write(self, name: str, value: bytes, invocation: Invocation) -> None:
        tag, wire = self.settings.signals[name], self._wire
        if tag.datatype.capacity:
            await self._check_capacity(tag)
        request = frames.write(tag.at, value, bit=tag.raw_type is bool)
        try:
            code = frames.write_result(await wire.ask(request, invocation.check_deadline))
        except RefusedError as error:
            raise LineshaftError(str(error)) from None
        except (UnansweredError, GarbledError) as error:
            wire.close(f"{wire.endpoint}: {error}")
            raise OutcomeUnknownError(f"the write to {tag.at} was sent, but {error}.") from None
        if code != frames.DONE:
            raise LineshaftError(f"{tag.at}: {frames.refusal(code, tag.at)}")

    async def _check_capacity(self, tag: Tag) -> None:
        """The PLC checks nothing, and text for a longer string would overwrite the next tags."""
        at, size = tag.at, tag.datatype.header_size
        try:
            reply = await self._wire.ask(frames.read([Stretch(at.area, at.block, at.byte, size)]))
            [header] = frames.items(reply, [size])
            if isinstance(header, int):
                raise LineshaftError(f"{at}: {frames.refusal(header, at)}")
            # A wrong length is no obstacle, since the write replaces it.
            tag.datatype.used(header[: size // 2] + bytes(size // 2))
        except MalformedError:
            raise LineshaftError(
                f"the PLC has no {tag.datatype} at {at}. Check the address and the type"
            ) from None
        except (RefusedError, GarbledError) as error:
            raise LineshaftError(f"reading its header at {at} failed: {error}") from None
        except UnansweredError as error:
            raise NotSentError(str(error)) from None
