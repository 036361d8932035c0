"""TaskService."""

import asyncio
import time
from functools import partial

import sqlalchemy as sa

from lineshaft import DeniedError
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Apply, Node
from lineshaft_definitions.plant import Plant
from lineshaft_runtime.people import calendars, logbook, personal, tasks, worklists
from lineshaft_runtime.people.actions import Act
from lineshaft_runtime.people.desk import Desk
from lineshaft_runtime.people.staff import Staff, Worker


class Tasks:
    def __init__(self, node: Node, database: Database, desk: Desk) -> None:
        self._node, self._desk = node, desk
        self._read, self._write = database.read, database.write
        self._staff = Staff(node.plant.settings.people)

    def prepare(self, plant: Plant) -> Apply:
        async def apply() -> dict[str, list[str]]:
            return {"people": self._staff.change(plant.settings.people)}

        return apply

    def _worker(self, caller: Caller) -> Worker:
        return self._staff.worker(caller.name, caller.identity.role)

    async def ListTasks(self, request: pb.ListTasksRequest, caller: Caller) -> pb.ListTasksResponse:
        request.everyone |= not caller.may(pb.RIGHT_OPERATE)
        return await self._read(partial(worklists.page, self._staff, self._worker(caller), request))

    async def GetTask(self, request: pb.GetTaskRequest, caller: Caller) -> pb.GetTaskResponse:
        task = await self._read(lambda c: tasks.find(c, request.id, caller.name))
        return pb.GetTaskResponse(task=task.describe(caller.name))

    async def ActOnTask(self, request: pb.ActOnTaskRequest, caller: Caller) -> pb.ActOnTaskResponse:
        own = None
        if request.action == pb.TASK_ACTION_START:
            own, _ = await self._read(partial(personal.find, caller.name, request.personal_process))
        return await self._write(Act(self._desk, self._staff, self._worker(caller), request, own))

    async def KeepPersonalProcess(
        self, request: pb.KeepPersonalProcessRequest, caller: Caller
    ) -> pb.KeepPersonalProcessResponse:
        own = await asyncio.to_thread(personal.parse, request.text, request.file[:300] or "text")
        kept = await self._write(partial(personal.keep, caller.name, own, time.time_ns()))
        return pb.KeepPersonalProcessResponse(process=kept)

    async def ListPersonalProcesses(
        self, request: pb.ListPersonalProcessesRequest, caller: Caller
    ) -> pb.ListPersonalProcessesResponse:
        def read(connection: sa.Connection) -> list[pb.PersonalProcess]:
            if request.name:
                return [personal.describe(*personal.find(caller.name, request.name, connection))]
            return personal.listed(caller.name, connection)

        return pb.ListPersonalProcessesResponse(processes=await self._read(read))

    async def ForgetPersonalProcess(
        self, request: pb.ForgetPersonalProcessRequest, caller: Caller
    ) -> pb.ForgetPersonalProcessResponse:
        found = await self._write(partial(personal.forget, caller.name, request.name))
        return pb.ForgetPersonalProcessResponse(found=found)

    async def ListWork(self, request: pb.ListWorkRequest, caller: Caller) -> pb.ListWorkResponse:
        return await self._read(partial(logbook.page, caller.name, request, time.time_ns()))

    async def ChangeWork(
        self, request: pb.ChangeWorkRequest, caller: Caller
    ) -> pb.ChangeWorkResponse:
        entry = await self._write(
            lambda tx: logbook.change(caller.name, request, time.time_ns(), tx)
        )
        return pb.ChangeWorkResponse(entry=entry)

    async def RecordDefect(
        self, request: pb.RecordDefectRequest, caller: Caller
    ) -> pb.RecordDefectResponse:
        defect = await self._write(partial(logbook.record, caller.name, request, time.time_ns()))
        return pb.RecordDefectResponse(defect=defect)

    async def RemoveDefect(
        self, request: pb.RemoveDefectRequest, caller: Caller
    ) -> pb.RemoveDefectResponse:
        found = await self._write(partial(logbook.remove, caller.name, request.id))
        return pb.RemoveDefectResponse(found=found)

    async def SummarizeWork(
        self, request: pb.SummarizeWorkRequest, caller: Caller
    ) -> pb.SummarizeWorkResponse:
        return await self._read(partial(logbook.summarize, caller.name, request))

    async def EstimateWork(
        self, request: pb.EstimateWorkRequest, caller: Caller
    ) -> pb.EstimateWorkResponse:
        def read(connection: sa.Connection) -> pb.EstimateWorkResponse:
            task = tasks.find(connection, request.task, caller.name)
            task = tasks.find(connection, task.part_of, caller.name) if task.part_of else task
            return logbook.estimate(connection, caller.name, task)

        return await self._read(read)

    async def ReadCalendar(
        self, request: pb.ReadCalendarRequest, caller: Caller
    ) -> pb.ReadCalendarResponse:
        return pb.ReadCalendarResponse(calendar=await self._calendar(self._worker(caller)))

    async def _calendar(self, who: Worker) -> bytes:
        work = await self._read(partial(calendars.work_of, who, time.time_ns()))
        return await asyncio.to_thread(calendars.render, who.name, work)

    async def CreateFeed(
        self, request: pb.CreateFeedRequest, caller: Caller
    ) -> pb.CreateFeedResponse:
        create = partial(calendars.create_feed, caller.identity, request.idempotency_key)
        answer = await self._write(create)
        answer.port = self._node.http_port if "console" in self._node.services else 0
        return answer

    async def RevokeFeed(
        self, request: pb.RevokeFeedRequest, caller: Caller
    ) -> pb.RevokeFeedResponse:
        person = request.person or caller.name
        if person != caller.name and not caller.may(pb.RIGHT_ADMINISTER):
            raise DeniedError("only an admin may end the calendar address of another person.")
        found = await self._write(partial(calendars.revoke_feed, person))
        return pb.RevokeFeedResponse(found=found)

    async def ReadFeed(self, request: pb.ReadFeedRequest, caller: Caller) -> pb.ReadFeedResponse:
        who = await self._read(partial(calendars.subscriber, self._staff, request.path))
        return pb.ReadFeedResponse(calendar=await self._calendar(who))
