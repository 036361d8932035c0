"""The broker as a gRPC service."""

import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass

from lineshaft import InvalidError, _rpc
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_broker.intake import Intake
from lineshaft_broker.keys import KeyedIntake
from lineshaft_broker.log import Log
from lineshaft_broker.pull_point import MAX_PULL
from lineshaft_broker.pull_points import PullPoints
from lineshaft_broker.retention import Retention
from lineshaft_broker.schema import SCHEMA
from lineshaft_broker.subscriptions import Subscription
from lineshaft_broker.webhooks.hooks import Hooks
from lineshaft_broker.webhooks.servicer import Webhooks
from lineshaft_chassis import metrics
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Node, Service


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, SCHEMA) as database:
        log = await Log(database).open()
        points = await PullPoints(database, log).load()
        hooks, limit = await Hooks(database, log, link).load(), node.plant.settings.limits.log
        retention = await Retention(database, log, lambda: [*points, *hooks.points()], limit).load()
        metrics.BACKLOG.labels("log").set_function(lambda: log.size)
        intake = await Intake(database, log).open()
        broker = Broker(log, intake, KeyedIntake(database, intake), points, retention, hooks)
        servicers = {"BrokerService": broker, "WebhookService": Webhooks(hooks)}
        yield Service(servicers, [retention.run, hooks.run])


@dataclass(frozen=True)
class Broker:
    log: Log
    intake: Intake
    keyed: KeyedIntake
    points: PullPoints
    retention: Retention
    hooks: Hooks

    async def Publish(self, request: pb.PublishRequest, caller: Caller) -> pb.PublishResponse:
        await self.retention.wait_for_room()
        await self.intake.admit(request.batches, caller)
        await self.hooks.follow_revocations(request.batches, caller)
        return pb.PublishResponse()

    async def PublishEvents(
        self, request: pb.PublishEventsRequest, caller: Caller
    ) -> pb.PublishEventsResponse:
        await self.retention.wait_for_room()
        return pb.PublishEventsResponse(ids=await self.keyed.events(request, caller))

    async def PublishSamples(
        self, request: pb.PublishSamplesRequest, caller: Caller
    ) -> pb.PublishSamplesResponse:
        await self.retention.wait_for_room()
        return pb.PublishSamplesResponse(count=await self.keyed.samples(request, caller))

    async def Subscribe(
        self, request: pb.SubscribeRequest, caller: Caller
    ) -> AsyncGenerator[pb.SubscribeResponse, None]:
        subscription = Subscription(self.log, request)
        with self.retention.holding(subscription):
            async with aclosing(subscription.responses()) as responses:
                async for response in responses:
                    yield response

    async def Commit(self, request: pb.CommitRequest, caller: Caller) -> pb.CommitResponse:
        await self.retention.commit(request.consumer, request.position)
        return pb.CommitResponse()

    async def ForgetSeries(
        self, request: pb.ForgetSeriesRequest, caller: Caller
    ) -> pb.ForgetSeriesResponse:
        await self.intake.forget(request.paths[:])
        return pb.ForgetSeriesResponse()

    async def DescribeLog(
        self, request: pb.DescribeLogRequest, caller: Caller
    ) -> pb.DescribeLogResponse:
        return pb.DescribeLogResponse(
            end=self.log.await_end(),
            size_bytes=self.log.size,
            limit_bytes=self.retention.limit,
            consumers=self.retention.consumers,
            now=time.time_ns(),
        )

    async def OpenPullPoint(
        self, request: pb.OpenPullPointRequest, caller: Caller
    ) -> pb.OpenPullPointResponse:
        point = await self.points.open(request.pull_point, caller)
        return pb.OpenPullPointResponse(pull_point=point.describe())

    async def Pull(self, request: pb.PullRequest, caller: Caller) -> pb.PullResponse:
        if request.max < 0:
            raise InvalidError("max cannot be negative.")
        point = self.points.get(request.name, caller)
        most = min(request.max or 100, MAX_PULL)
        return pb.PullResponse(deliveries=await point.pull(most, _rpc.seconds(request.wait)))

    async def Acknowledge(
        self, request: pb.AcknowledgeRequest, caller: Caller
    ) -> pb.AcknowledgeResponse:
        await self.points.get(request.name, caller).acknowledge(request.receipts)
        return pb.AcknowledgeResponse()

    async def ListPullPoints(
        self, request: pb.ListPullPointsRequest, caller: Caller
    ) -> pb.ListPullPointsResponse:
        return pb.ListPullPointsResponse(
            pull_points=[point.describe() for point in self.points.visible(caller)]
        )

    async def DeletePullPoint(
        self, request: pb.DeletePullPointRequest, caller: Caller
    ) -> pb.DeletePullPointResponse:
        await self.points.delete(request.name, caller)
        return pb.DeletePullPointResponse()
