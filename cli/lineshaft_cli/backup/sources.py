"""Where each service's files come from: its process, or the data folder while it is stopped."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from lineshaft import ConflictError, DeniedError, LineshaftError, UnavailableError
from lineshaft import v1 as pb
from lineshaft._blocking import finish, iterate
from lineshaft._link import BlockingLink
from lineshaft._site import Site
from lineshaft_chassis import folder
from lineshaft_chassis.snapshots import Snapshot
from lineshaft_cli.options import PATIENCE
from lineshaft_cli.output import tell

#: A file's name and its next bytes.
Pieces = Iterator[tuple[str, bytes]]


class Stopped:
    def __init__(self, data: Path, service: str) -> None:
        self._folder, self._service = data, service

    def hold_log(self, stack: ExitStack) -> None:
        """It commits nothing as it is."""

    def begin(self, stack: ExitStack) -> tuple[int, Pieces]:
        snapshot = stack.enter_context(closing(Snapshot(self._folder, self._service)))
        return snapshot.take(), snapshot.pieces()


class Running(BlockingLink):
    """Its requests go to one service's process. A gateway is copied from the registry's folder."""

    def __init__(self, site: Site, service: str) -> None:
        super().__init__(site, PATIENCE)
        self._service = service

    async def address(self, service: str) -> str:
        return await super().address("registry" if self._service == "gateway" else self._service)

    def hold_log(self, stack: ExitStack) -> None:
        answers = self.stream(pb.HoldLogRequest(service=self._service), pb.HoldLogResponse)
        next(stack.enter_context(closing(iterate(answers))))

    def begin(self, stack: ExitStack) -> tuple[int, Pieces]:
        request = pb.CopyServiceRequest(service=self._service)
        answers = stack.enter_context(
            closing(iterate(self.stream(request, pb.CopyServiceResponse)))
        )
        # The broker's copy has later samples than that file tells of. The registry marks the gap.
        pieces = ((each.file, each.data) for each in answers if each.file != "gateway.last")
        return next(answers).time, pieces


Source = Stopped | Running


def find(
    site: Site, without: Collection[str], stack: ExitStack
) -> tuple[dict[str, Source], BlockingLink | None]:
    """Also gives a link to the site, if it runs. Stopped services stay so until the stack ends."""
    wanted = [name for name in (*folder.STORING, "gateway") if name not in without]
    stored, stopped = ([], []) if site.url else _lock_stopped(site.folder, stack)
    sources: dict[str, Source] = {n: Stopped(site.folder, n) for n in stopped if n in wanted}
    if stored and stopped == stored:
        if absent := [name for name in wanted if name not in (*stored, "gateway")]:
            tell(f"warning: {site.folder} holds nothing of the {_listed(absent)}.")
        if "gateway" in wanted:
            sources["gateway"] = Stopped(site.folder, "gateway")
        return sources, None

    link = BlockingLink(site, PATIENCE)
    stack.callback(lambda: finish(link.close()))
    identity = finish(link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)).identity
    if pb.RIGHT_ADMINISTER not in identity.rights:
        with suppress(DeniedError):  # so that the site records the refusal
            next(iterate(link.stream(pb.CopyServiceRequest(), pb.CopyServiceResponse)), None)
        raise DeniedError(
            f'the token "{identity.name}" has the role {identity.role}, which may not take a '
            "backup. That takes the role admin."
        )
    located = finish(link.ask(pb.LocateRequest(), pb.LocateResponse)).addresses
    # Each of these has run at some time, so a backup without it would be incomplete.
    known = {*located, *stored, "broker", "gateway"}
    if "broker" in located and "broker" not in stopped:
        with suppress(UnavailableError):
            log = finish(link.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse))
            known |= {name for name, position in log.consumers.items() if position}
    for name in (name for name in wanted if name in known and name not in sources):
        sources[name] = running = Running(site, name)
        stack.callback(lambda each=running: finish(each.close()))  # type: ignore[misc]
    if absent := [name for name in wanted if name not in sources]:
        tell(f"warning: the backup lacks what is not running: the {_listed(absent)}.")
    return sources, link


def _lock_stopped(data: Path, stack: ExitStack) -> tuple[list[str], list[str]]:
    """The services that have a database in the folder, and those of them that do not run."""
    folder.check_usable(data)
    stored = [name for name in folder.STORING if (data / folder.database_file(name)).exists()]
    if not stored:
        raise LineshaftError(
            f"the data folder {data} holds nothing to back up. "
            "Name another with --data, or a server with LINESHAFT_URL."
        )
    stopped = []
    for name in stored:
        with suppress(ConflictError):
            stack.enter_context(folder.occupy(data, [name]))
            stopped.append(name)
    return stored, stopped


def _listed(services: list[str]) -> str:
    return " and the ".join(services)
