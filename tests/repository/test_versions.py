"""History, diff and roll-back, and the checks of a push."""

import random
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import lineshaft
from lineshaft import InvalidError, NotFoundError
from lineshaft_repository import diffs
from tests.harness import until


def waits(name, time):
    return f"process: {name}\nsteps:\n  - wait: {time}s\n"


def runs(name, child, arguments="{}"):
    return f"process: {name}\nsteps:\n  - {{run: {child}, with: {arguments}}}\n"


def test_roll_back_is_a_new_version_with_its_author_and_an_event(shared, plant, api, line):
    api.push(waits(line, 1), message=" first ")
    api.push(waits(line, 2))
    other = type(api)(shared.connect(shared.token("admin", f"engineer-{line}")))
    for _ in range(2):
        latest = other.RollBackProcess(name=line, version=1, message="too slow").process
        assert (latest.version, latest.text) == (3, waits(line, 1))
    found = api.ListVersions(name=line).versions
    assert [(v.version, v.author, v.restores, v.message) for v in found] == [
        (3, f"engineer-{line}", 1, "too slow"),
        (2, "admin", 0, ""),
        (1, "admin", 0, "first"),
    ]
    assert api.GetProcess(name=line, version=2).process.text == waits(line, 2)
    [event] = until(lambda: list(plant.events(f"services/{line}", types="process.rolled_back")))
    assert event.actor == f"engineer-{line}"
    assert event.data == {"version": 3, "restores": 1, "message": "too slow"}


def test_roll_back_leaves_a_disabled_process_disabled(api, line):
    api.push(waits(line, 1))
    api.push(waits(line, 2))
    api.EnableProcess(name=line, enabled=False)
    assert not api.RollBackProcess(name=line, version=1).process.enabled


def test_diff_compares_any_two_versions_and_by_default_the_last_change(api, line):
    for time in (1, 2, 3):
        api.push(waits(line, time))

    def changed(**versions):
        lines = api.DiffVersions(name=line, **versions).diff.splitlines()[3:]
        return [each for each in lines if each[0] != " "]

    assert changed() == ["-  - wait: 2s", "+  - wait: 3s"]
    assert changed(from_version=3, to_version=1) == ["-  - wait: 3s", "+  - wait: 1s"]
    assert changed(to_version=1) == [f"+{each}" for each in waits(line, 1).splitlines()]
    assert api.DiffVersions(name=line, from_version=3).diff == ""


@pytest.mark.skipif(not shutil.which("patch"), reason="needs the program patch")
def test_patch_turns_the_old_text_into_the_new_by_the_diff(tmp_path):
    chance, file = random.Random(1), tmp_path / "text"
    pieces = ["a\n", "b\n", "--- c\n", "\n", "d", "e\u2028f\n", "\x0c"]
    pairs = [
        ["".join(chance.choices(pieces, k=chance.randrange(12))) for _ in "ab"] for _ in range(25)
    ]
    pairs.append(
        ["".join(f"{n if n % 2 else sign * n}\n" for n in range(9000)) for sign in (1, -1)]
    )
    for old, new in pairs:
        file.write_bytes(old.encode())
        diff = diffs.unified(old, new, "old", "new").encode()
        subprocess.run(["patch", "--silent", file], input=diff, check=True)
        assert file.read_bytes() == new.encode()


def test_wrong_requests_name_the_cause(api, line):
    api.push(waits(line, 1))
    with pytest.raises(NotFoundError, match="only version 1, and no version 7"):
        api.RollBackProcess(name=line, version=7)
    with pytest.raises(NotFoundError, match="no version -1"):
        api.DiffVersions(name=line, from_version=-1)
    with pytest.raises(NotFoundError, match="there is no process"):
        api.ListVersions(name=f"{line}x")
    with pytest.raises(InvalidError, match="give the version"):
        api.RollBackProcess(name=line)
    with pytest.raises(InvalidError, match="no page token"):
        api.ListVersions(name=line, page_token="9" * 30)
    with pytest.raises(InvalidError, match="at most 500 characters"):
        api.push(waits(line, 2), message="x" * 501)


def test_push_that_closes_a_circle_over_stored_processes_is_refused_whole(api, line):
    a, b, c, d = (f"{line}-{name}" for name in "abcd")
    for parent, child in ((a, b), (b, c), (c, d)):
        [warning] = api.push(runs(parent, child)).warnings
        assert warning.startswith(f'a.yaml:3: warning: no process "{child}" is known.')
    with pytest.raises(InvalidError, match=f"a.yaml:7: recursion: {d} runs {a} runs {b} runs {c}"):
        api.push(f"{waits(line, 1)}---\n{runs(d, a)}")
    with pytest.raises(NotFoundError):
        api.GetProcess(name=line)


def test_of_two_pushes_at_once_that_would_close_a_circle_one_is_refused(api, line):
    def refused(names):
        try:
            api.push(runs(*names))
        except InvalidError as error:
            return "recursion" in str(error)
        return False

    pairs = [(f"{line}-a{n}", f"{line}-b{n}")[::step] for n in range(5) for step in (1, -1)]
    with ThreadPoolExecutor(len(pairs)) as threads:
        assert sum(threads.map(refused, pairs)) == 5


def test_roll_back_is_checked_against_the_processes_of_today(api, line):
    api.push(runs(line, f"{line}-child"))
    api.push(waits(line, 1))
    api.push(runs(f"{line}-child", line))
    with pytest.raises(InvalidError, match=f"{line} version 1:3: recursion"):
        api.RollBackProcess(name=line, version=1)


def test_wrong_arguments_to_a_child_are_refused_and_a_child_that_changes_warns(api, line):
    child = f"{line}-child"
    api.push(waits(child, 1) + "inputs: {count: integer}")
    with pytest.raises(InvalidError, match='Did you mean "count"'):
        api.push(runs(line, child, "{cuont: 1}"))
    [hint] = api.push(runs(line, f"{line}-chlid")).warnings
    assert f'Did you mean "{child}"' in hint
    assert not api.push(runs(line, child, "{count: 1}")).warnings
    [warning] = api.push(waits(child, 1) + "inputs: {count: string}").warnings
    assert warning.startswith(f"{line} version 2:3: warning: ")


def test_only_a_device_that_is_online_makes_wrong_arguments_an_error(plant, api, machine, line):
    def push(call):
        return api.push(f"process: {line}\nsteps: [{call}]").warnings

    wrong = f"{{call: {machine.path}/do, with: {{waht: 1}}}}"
    assert not push(f"{{call: {machine.path}/do}}")
    assert "Did you mean" in push(f"{{call: {machine.path}/hodl}}")[0]
    assert "no device" in push(f"{{call: {line}/later/go}}")[0]
    with pytest.raises(lineshaft.InvalidError, match="waht"):
        push(wrong)
    machine.stop()
    until(lambda: plant.devices(machine.path, state="offline"))
    [warning] = push(wrong)
    assert warning.startswith("a.yaml:2: warning: ")
    assert "waht" in warning


def test_warnings_of_one_push_are_limited(api, line):
    steps = "".join(f"  - call: {line}/d{n}/go\n" for n in range(130))
    warnings = api.push(f"process: {line}\nsteps:\n{steps}").warnings
    assert (len(warnings), warnings[-1]) == (101, "... and 30 more warnings.")
