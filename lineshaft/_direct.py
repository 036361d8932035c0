"""An application's end of direct access to a device."""

import json
from collections.abc import Mapping
from typing import Any, Self

from lineshaft import _paths, _site, _times
from lineshaft import v1 as pb
from lineshaft._calls import arguments_json
from lineshaft._errors import (
    CallError,
    ConflictError,
    NoAnswerError,
    NotFoundError,
    UnavailableError,
    suggest,
)
from lineshaft._link import ANSWER_TIME, PROMPT, Link
from lineshaft._model import DeviceInfo, Sample, new_id, word

#: Seconds that a device gets to tell its clock: no more than the call has, but at least one.
_DESCRIBE_TIME = 5.0


class Direct:
    """A device that serves gRPC itself. It is looked up again when it has moved."""

    #: As the registry last told of it.
    info: DeviceInfo

    def __init__(self, link: Link, path: str) -> None:
        self._link, self.path = link, _paths.path(path)
        self._address = self._known_as = ""
        self._stale = True

    async def call(
        self,
        operation: str,
        arguments: Mapping[str, Any] | None = None,
        *,
        start_within: _times.Duration = "1m",
        timeout: _times.Duration | None = None,
    ) -> Any:
        """Runs an operation and gives its result, or raises CallError. It is sent once.

        If no answer comes, or none within `timeout`, the error's state is "unknown". Any other
        error means that the call did not start.
        """
        made, path = _times.monotonic(), _paths.path(f"{self.path}/{operation}")
        text = arguments_json(path, arguments)
        longest = None if timeout is None else _times.duration(timeout)
        # Its device may not hear that a caller has given up, and must not start after that.
        within = min(
            _times.duration(start_within), _times.MAX_DURATION if longest is None else longest
        )
        due = made + within
        request = pb.CallDeviceRequest(arguments_json=text, id=new_id())
        seconds = None if longest is None else longest / 1e9

        async def attempt() -> pb.CallDeviceResponse:
            """It is repeated only on the device's word that nothing has started."""
            for _ in range(2):
                asked = _times.monotonic()
                now = await self._reach(min(max((due - asked) / 1e9, 1), _DESCRIBE_TIME))
                if (answered := _times.monotonic()) - asked < PROMPT:
                    break
            # It read its clock between the two. So the deadline is early and never late, and a
            # stop that came before this call never cancels it.
            request.start_by.CopyFrom(now)
            request.start_by.monotonic += due - answered
            request.made = now.monotonic + made - asked
            request.path = f"{self._known_as}/{operation}"
            try:
                return await self._link.ask_at(
                    self._address, request, pb.CallDeviceResponse, seconds
                )
            except NoAnswerError:
                why = "no answer came from the device, so it may or may not have run."
                raise CallError(request.id, path, "unknown", why) from None

        answer = await self._link.insist(attempt, min(self._link.patience, within / 1e9))
        if answer.state != pb.CALL_STATE_SUCCEEDED:
            raise CallError(answer.id, path, word(pb.CallState, answer.state), answer.error)
        return json.loads(answer.result_json or "null")

    async def write(self, signal: str, value: Any) -> None:
        """Sets a writable signal, as a call."""
        await self.call(signal, {"value": value})

    async def read(self, signal: str) -> Sample:
        """The value that the device has last set, whether or not it is stored yet."""
        from lineshaft._samples import Block

        path = _paths.path(f"{self.path}/{signal}")

        async def attempt() -> pb.ReadSignalResponse:
            await self._reach(_DESCRIBE_TIME)
            request = pb.ReadSignalRequest(path=f"{self._known_as}/{signal}")
            return await self._link.ask_at(
                self._address, request, pb.ReadSignalResponse, ANSWER_TIME
            )

        samples = (await self._link.insist(attempt)).samples
        samples.paths[:] = [path]
        return next(Block.unpack(samples).samples())

    async def _open(self) -> Self:
        await self._find()
        return self

    async def _reach(self, seconds: float) -> pb.Moment:
        """The device's clock."""
        if self._stale:
            await self._find()
        request = pb.DescribeDeviceRequest(brief=True)
        try:
            answer = await self._link.ask_at(
                self._address, request, pb.DescribeDeviceResponse, seconds
            )
            if answer.device.path == self._known_as:
                return answer.now
        except NoAnswerError:
            pass
        self._stale = True
        raise UnavailableError(f"{self.path} does not answer at {self._address}.")

    async def _find(self) -> None:
        request = pb.ListDevicesRequest(path=self.path)
        listed = (await self._link.ask(request, pb.ListDevicesResponse)).devices
        if not listed or (device := listed[0]).path != self.path:
            near = await self._link.ask(pb.ListDevicesRequest(), pb.ListDevicesResponse)
            hint = suggest(self.path, (d.path for d in near.devices), 'See "lineshaft devices".')
            raise NotFoundError(f'there is no device "{self.path}" in service. {hint}')
        if not (place := _site.split(device.address)):
            raise ConflictError(
                f"{self.path} does not serve calls itself. Use plant.call, or give its "
                "lineshaft.Device an address in listen=."
            )
        if not device.online:
            raise UnavailableError(f"{self.path} is offline: {device.reason.rstrip('.')}.")
        host, port = place
        if host in _site.EVERYWHERE and (
            there := _site.split(await self._link.address("registry"))
        ):
            host = there[0]
        before, self._address = self._address, _site.join(host, port)
        self.info, self._known_as = DeviceInfo._unpack(device), device.alias or device.path
        self._stale = False
        if before != self._address:
            await self._link.forget(before)
