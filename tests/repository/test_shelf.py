"""The repository on a real database, with no other service."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._site import Site
from lineshaft_chassis.service import Node
from lineshaft_definitions import plant
from lineshaft_repository import shelf
from lineshaft_repository.service import open_service
from tests.harness import free_port

PERSON = SimpleNamespace(name="engineer")


def text(time):
    return f"process: rule\nsteps: [{{wait: {time}s}}]\n"


@asynccontextmanager
async def started(folder, listed=None):
    """With a plant file that lists this text. Its registry is away."""
    (folder / "rule.yaml").write_text(listed or "")
    (folder / "plant.yaml").write_text("processes: [rule.yaml]")
    link = AsyncLink(Site.find(f"127.0.0.1:{free_port()}", "token", None))
    node = Node(["repository"], plant.load(folder / "plant.yaml"), folder)
    async with open_service(node, link) as service:
        yield service.servicers["RepositoryService"]
    await link.close()


def push(repository, text):
    request = pb.PushProcessesRequest(files=[pb.ProcessFile(text=text)])
    return repository.PushProcesses(request, PERSON)


def roll_back(repository, version):
    request = pb.RollBackProcessRequest(name="rule", version=version)
    return repository.RollBackProcess(request, PERSON)


def after_start(folder, listed, *actions):
    """The version, its text and whether it is on."""

    async def work():
        async with started(folder, listed) as repository:
            for action, argument in actions:
                await action(repository, argument)
            found = await repository.GetProcess(pb.GetProcessRequest(name="rule"), PERSON)
        return found.process.version, found.process.text, found.process.enabled

    return asyncio.run(work())


def test_roll_back_outlasts_restarts_until_the_file_changes_again(tmp_path):
    after_start(tmp_path, text(1))
    after_start(tmp_path, text(2), (roll_back, 1))
    assert after_start(tmp_path, text(2)) == (3, text(1), True)
    assert after_start(tmp_path, text(3)) == (4, text(3), True)


def test_roll_back_stays_where_the_file_had_only_caught_up_with_a_push(tmp_path):
    after_start(tmp_path, text(1), (push, text(2)))
    after_start(tmp_path, text(2), (roll_back, 1))
    assert after_start(tmp_path, text(2)) == (3, text(1), True)


def test_rule_that_leaves_the_plant_file_is_disabled_also_after_a_roll_back(tmp_path):
    after_start(tmp_path, text(1))
    after_start(tmp_path, text(2), (roll_back, 1), (roll_back, 2), (roll_back, 3))
    assert after_start(tmp_path, None) == (5, text(1), False)
    assert after_start(tmp_path, text(1)) == (5, text(1), True)


def test_what_a_person_has_pushed_or_enabled_stays_when_the_file_drops_it(tmp_path):
    def enable(repository, on):
        return repository.EnableProcess(pb.EnableProcessRequest(name="rule", enabled=on), PERSON)

    after_start(tmp_path, text(1))
    after_start(tmp_path, None, (enable, True))
    assert after_start(tmp_path, None) == (1, text(1), True)
    after_start(tmp_path, text(1), (push, text(2)))
    assert after_start(tmp_path, None) == (2, text(2), True)


def test_push_without_a_registry_says_so_and_versions_come_in_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "VERSIONS_A_PAGE", 2)

    async def work():
        async with started(tmp_path) as repository:
            for time in range(5):
                [warning] = (await push(repository, text(time))).warnings
                assert "the registry did not answer" in warning
            request, pages = pb.ListVersionsRequest(name="rule"), []
            while request.page_token or not pages:
                page = await repository.ListVersions(request, PERSON)
                pages.append([each.version for each in page.versions])
                request.page_token = page.next_page_token
        return pages

    assert asyncio.run(work()) == [[5, 4], [3, 2], [1]]
