"""Webhooks as a gRPC service. A change is shielded, so a caller who leaves cuts none in half."""

import asyncio
from asyncio import shield
from dataclasses import dataclass

from lineshaft import InvalidError, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft_broker.webhooks import signing
from lineshaft_broker.webhooks.hooks import Hooks


@dataclass(frozen=True)
class Webhooks:
    hooks: Hooks

    async def SetWebhook(
        self, request: pb.SetWebhookRequest, caller: Caller
    ) -> pb.SetWebhookResponse:
        hook, secret = await shield(self.hooks.set(request, caller.name))
        return pb.SetWebhookResponse(webhook=await hook.describe(), secret=secret)

    async def ListWebhooks(
        self, request: pb.ListWebhooksRequest, caller: Caller
    ) -> pb.ListWebhooksResponse:
        found = await asyncio.gather(*(hook.describe() for hook in self.hooks))
        return pb.ListWebhooksResponse(webhooks=found)

    async def GetWebhook(
        self, request: pb.GetWebhookRequest, caller: Caller
    ) -> pb.GetWebhookResponse:
        return pb.GetWebhookResponse(webhook=await self.hooks.get(request.name).describe())

    async def DeleteWebhook(
        self, request: pb.DeleteWebhookRequest, caller: Caller
    ) -> pb.DeleteWebhookResponse:
        await shield(self.hooks.remove(request.name, caller.name))
        return pb.DeleteWebhookResponse()

    async def PauseWebhook(
        self, request: pb.PauseWebhookRequest, caller: Caller
    ) -> pb.PauseWebhookResponse:
        hook = self.hooks.get(request.name)
        await shield(hook.pause(f"{caller.name} paused it.", caller.name))
        return pb.PauseWebhookResponse(webhook=await hook.describe())

    async def ResumeWebhook(
        self, request: pb.ResumeWebhookRequest, caller: Caller
    ) -> pb.ResumeWebhookResponse:
        hook = self.hooks.get(request.name)
        await shield(hook.resume(caller.name))
        return pb.ResumeWebhookResponse(webhook=await hook.describe())

    async def SkipWebhookEvent(
        self, request: pb.SkipWebhookEventRequest, caller: Caller
    ) -> pb.SkipWebhookEventResponse:
        hook = self.hooks.get(request.name)
        await shield(hook.skip(request.event_id, caller.name))
        return pb.SkipWebhookEventResponse(webhook=await hook.describe())

    async def ReplayWebhook(
        self, request: pb.ReplayWebhookRequest, caller: Caller
    ) -> pb.ReplayWebhookResponse:
        hook, end = self.hooks.get(request.name), request.end if request.HasField("end") else None
        if not request.HasField("start"):
            raise InvalidError("a replay needs the time at which it starts.")
        await shield(hook.replay(request.start, end, caller.name))
        return pb.ReplayWebhookResponse(webhook=await hook.describe())

    async def CancelWebhookReplay(
        self, request: pb.CancelWebhookReplayRequest, caller: Caller
    ) -> pb.CancelWebhookReplayResponse:
        hook = self.hooks.get(request.name)
        await shield(hook.cancel_replay(caller.name))
        return pb.CancelWebhookReplayResponse(webhook=await hook.describe())

    async def RotateWebhookSecret(
        self, request: pb.RotateWebhookSecretRequest, caller: Caller
    ) -> pb.RotateWebhookSecretResponse:
        hook, secret = self.hooks.get(request.name), signing.secret(request.secret)
        overlap = request.overlap if request.HasField("overlap") else _times.DAY
        await shield(hook.rotate(secret, overlap, caller.name))
        return pb.RotateWebhookSecretResponse(secret=secret.text)

    async def TestWebhook(
        self, request: pb.TestWebhookRequest, caller: Caller
    ) -> pb.TestWebhookResponse:
        return await self.hooks.get(request.name).test(caller.name)
