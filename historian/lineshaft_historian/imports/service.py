"""Imports as a gRPC service."""

import asyncio
import logging
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import NoReturn

from lineshaft import ConflictError, InvalidError, LineshaftError, _paths, _rpc, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_historian.imports import child, options
from lineshaft_historian.imports.uploads import Upload, Uploads

log = logging.getLogger("lineshaft")

#: Files that are read at once. The others wait for their turn.
MAX_AT_WORK = 2
_USUAL_WAIT = 20 * _times.SECOND
_IN_PART = "The import has stopped, and may be stored in part. Repeat it to finish."


@asynccontextmanager
async def opened(folder: Path, link: AsyncLink) -> AsyncIterator["Imports"]:
    uploads = Uploads(folder.absolute() / "uploads")
    await uploads.clear()
    with ThreadPoolExecutor(MAX_AT_WORK, "import") as threads:
        try:
            yield Imports(uploads, link, threads)
        finally:
            await uploads.clear()


class Imports:
    def __init__(self, uploads: Uploads, link: AsyncLink, threads: ThreadPoolExecutor) -> None:
        self._uploads, self._link, self._threads = uploads, link, threads
        self._turns = asyncio.Semaphore(MAX_AT_WORK)

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(60)
            await self._uploads.expire(_times.monotonic())

    # A caller who leaves must not leave a file half changed, hence the shields.

    async def UploadImport(
        self, request: pb.UploadImportRequest, caller: Caller
    ) -> pb.UploadImportResponse:
        upload = await asyncio.shield(self._uploads.put(caller.name, request, _times.monotonic()))
        return pb.UploadImportResponse(upload=upload.told)

    async def PreviewImport(
        self, request: pb.PreviewImportRequest, caller: Caller
    ) -> pb.PreviewImportResponse:
        return pb.PreviewImportResponse(upload=await self._ask(request, caller, dry_run=True))

    async def StoreImport(
        self, request: pb.StoreImportRequest, caller: Caller
    ) -> pb.StoreImportResponse:
        return pb.StoreImportResponse(upload=await self._ask(request, caller, dry_run=False))

    async def GetImport(self, request: pb.GetImportRequest, caller: Caller) -> pb.GetImportResponse:
        upload = self._uploads.get(caller.name, request.id, _times.monotonic())
        if upload.work and (seconds := _rpc.seconds(request.wait)):
            await asyncio.wait([upload.work], timeout=seconds)
        return pb.GetImportResponse(upload=upload.told)

    async def ListImports(
        self, request: pb.ListImportsRequest, caller: Caller
    ) -> pb.ListImportsResponse:
        response = pb.ListImportsResponse(
            imports=[each.told for each in reversed(self._uploads.of(caller.name))]
        )
        for each in response.imports:
            for long in ("lines", "question", "report"):
                each.ClearField(long)
        return response

    async def DeleteImport(
        self, request: pb.DeleteImportRequest, caller: Caller
    ) -> pb.DeleteImportResponse:
        await asyncio.shield(self._uploads.remove(caller.name, request.id))
        return pb.DeleteImportResponse()

    async def _ask(
        self,
        request: pb.PreviewImportRequest | pb.StoreImportRequest,
        caller: Caller,
        dry_run: bool,
    ) -> pb.Import:
        seconds = _rpc.seconds(request.wait if request.HasField("wait") else _USUAL_WAIT)
        upload = self._uploads.get(caller.name, request.id, _times.monotonic())
        if not request.options.device:
            raise InvalidError('say below which path the signals go, as the option "device".')
        request.options.device = _paths.path(request.options.device)
        # An unknown zone is looked up among all, on disk.
        await asyncio.to_thread(options.read, request.options)
        work = await asyncio.shield(self._start(upload, request.options, caller, dry_run))
        await asyncio.wait([work], timeout=seconds)
        if work is not upload.work or work.cancelled():
            raise ConflictError("another request has changed or deleted this import meanwhile.")
        return upload.told

    async def _start(
        self, upload: Upload, given: pb.ImportOptions, caller: Caller, dry_run: bool
    ) -> asyncio.Task[None]:
        async with upload.lock:
            told = upload.told
            if not self._uploads.holds(upload):
                raise ConflictError("another request has deleted this import meanwhile.")
            if told.received < told.size:
                raise ConflictError(
                    f"only {told.received:,} of {told.size:,} bytes have come. Upload the rest."
                )
            same = (told.options, told.dry_run) == (given, dry_run)
            if upload.work and same and (upload.at_work or told.state == pb.IMPORT_STATE_STORED):
                return upload.work
            upload.check_not_storing()
            await upload.stop()
            upload.reset(pb.IMPORT_STATE_QUEUED)
            upload.told.MergeFrom(pb.Import(options=given, dry_run=dry_run))
            upload.work = asyncio.create_task(self._work(upload, caller.token))
            return upload.work

    async def _work(self, upload: Upload, token: str) -> None:
        told = upload.told

        def note(news: pb.Import) -> None:
            told.state, told.progress = news.state, news.progress

        try:
            async with self._turns:
                job = child.Job(upload.path, told, await self._link.address("registry"), token)
                outcome = await child.run(job, note, self._threads)
        except Exception as error:
            if not isinstance(error, LineshaftError):
                log.error("an import failed", exc_info=error)
                error = LineshaftError("the import failed inside the server; see its log.")
            outcome = pb.Import(state=pb.IMPORT_STATE_FAILED, problem=str(error))
        if told.state == pb.IMPORT_STATE_STORING and outcome.state == pb.IMPORT_STATE_FAILED:
            outcome.problem += f" {_IN_PART}"
        told.progress = 1
        told.MergeFrom(outcome)
