"""`lineshaft delete`."""

import subprocess

import numpy as np
import pytest

import lineshaft
from tests.harness import until
from tests.harness.processes import LINESHAFT, environment

#: A sample a minute from 2026-03-01 00:00 in Berlin.
TIMES = np.datetime64("2026-02-28T23:00", "ns") + np.arange(180) * np.timedelta64(1, "m")
VALUES = np.arange(180) / 10
SECOND_HOUR = "--from", "2026-03-01T01:00", "--to", "2026-03-01T02:00"


@pytest.fixture
def oven(plant, line):
    plant.publish_table(TIMES, {f"{line}/oven/{name}": VALUES for name in ("a", "b", "c")})
    return f"{line}/oven"


def deletions(plant, line):
    return list(plant.events(types="history.deleted", text=f"{line}/"))


def test_shows_what_would_go_and_deletes_only_on_a_yes(shared, plant, line, oven):
    command = "delete", f"{oven}/a", f"{oven}/b", *SECOND_HOUR, "--reason", "wrong scale"
    shown = shared.cli(*command, "--dry-run")
    first, last = "2026-03-01T01:00:00+01:00", "2026-03-01T01:59:00+01:00"
    assert shown.stdout.splitlines()[1].split() == [f"{oven}/a", "60", first, last]
    assert "Delete 120 samples of 2 signals" in shared.cli(*command, typed="n\n", status=1).stderr
    assert "--yes" in shared.cli(*command, status=2).stderr
    assert len(plant.history(f"{oven}/a")) == 180
    assert deletions(plant, line) == []

    assert "Deleted 120 samples of 2 signals" in shared.cli(*command, typed="Y\n").stderr
    left = {path: each.values.tolist() for path, each in plant.histories(f"{oven}/#").items()}
    rest = [*VALUES[:60], *VALUES[120:]]
    assert left == {f"{oven}/a": rest, f"{oven}/b": rest, f"{oven}/c": VALUES.tolist()}
    [event] = deletions(plant, line)
    assert (event.actor, event.data["samples"]) == ("admin", 120)
    assert (event.data["paths"], event.data["reason"]) == (
        [f"{oven}/a", f"{oven}/b"],
        "wrong scale",
    )
    assert "No sample matches" in shared.cli(*command).stderr
    assert len(deletions(plant, line)) == 1


def test_what_arrives_while_the_user_thinks_stays(shared, plant, oven):
    command, pipe = [*LINESHAFT, "delete", f"{oven}/a"], subprocess.PIPE
    variables = environment(LINESHAFT_DATA=shared.data)
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=variables) as asking:
        assert asking.stderr.read(6) == b"Delete"
        plant.publish(f"{oven}/a", TIMES[-1:] + 1, [7.0])
        asking.communicate(b"yes\n")
    assert plant.history(f"{oven}/a").values.tolist() == [7.0]


def test_series_that_loses_all_is_gone_and_its_path_takes_another_type(shared, plant, line):
    plant.publish(path := f"{line}/t", TIMES[:2], ["20,5", "21,5"])
    with pytest.raises(lineshaft.InvalidError, match="holds text"):
        plant.publish(path, TIMES[:1], [20.5])
    assert [row["samples"] for row in shared.json("delete", f"{line}/#", "--yes")] == [2]
    assert plant.histories(f"{line}/#") == {}
    plant.publish(path, TIMES[:1], [20.5])
    assert plant.history(path).values.tolist() == [20.5]


def test_wide_table_starts_afresh_once_it_is_deleted(shared, plant, line):
    paths = [f"{line}/{n}" for n in range(40)]
    for at in range(3):
        plant.publish_table(TIMES[at : at + 1], dict.fromkeys(paths, np.ones(1)))
        plant.read(paths[0])
    shared.cli("delete", f"{line}/#", "--yes")
    plant.publish_table(TIMES[:1], dict.fromkeys(paths, np.zeros(1)))
    assert [sample.value for sample in plant.latest(f"{line}/#")] == [0.0] * 40
    with pytest.raises(lineshaft.InvalidError, match="holds floats"):
        plant.publish(paths[0], TIMES[:1], ["text"])


def test_sample_from_a_wrong_clock_stops_being_the_latest(shared, plant, oven):
    with pytest.warns(UserWarning, match="future"):
        plant.publish(f"{oven}/a", np.array(["2150-01-01"], "datetime64[ns]"), [99.0])
    shared.cli("delete", f"{oven}/a", "--from", "2100-01-01", "--yes")
    assert plant.read(f"{oven}/a").value == VALUES[-1]


def test_slips_delete_nothing(shared, plant, oven):
    def refusal(*arguments, status=2, **variables):
        return shared.cli("delete", *arguments, "--yes", status=status, **variables).stderr

    assert f'use "{oven}/#"' in refusal(oven, status=1)
    assert "before it starts" in refusal(f"{oven}/a", "--from", "-1h", "--to", "-2h")
    assert "soon" in refusal(f"{oven}/a", "--to", "soon")
    assert '""' in refusal(f"{oven}/a", "--to", "").replace("'", '"')
    assert "role" in refusal(f"{oven}/a", status=1, LINESHAFT_TOKEN=shared.token("operator"))
    assert len(plant.history(f"{oven}/a")) == 180


def test_deletion_survives_a_kill_and_gives_the_space_back(site):
    server, plant = site.up(), site.connect()
    noise = np.random.default_rng(0).random(1_000_000)
    plant.publish("wrong/noise", TIMES[0] + np.arange(len(noise)) * 1000, noise, backfill=True)
    plant.publish("right/t", TIMES, VALUES)

    def size():
        return sum(file.stat().st_size for file in site.data.glob("historian.sqlite*"))

    until(lambda: size() > 6e6)
    site.cli("delete", "wrong/#", "--yes")
    server.restart()
    assert {path: len(each) for path, each in plant.histories("#").items()} == {"right/t": 180}
    until(lambda: size() < 1e6)
