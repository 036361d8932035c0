import pytest

import lineshaft
from tests.harness import until


def ended(call):
    until(lambda: call.state not in ("queued", "sent"))
    return call.state


@pytest.mark.parametrize(
    ("member", "arguments", "message"),
    [
        ("hodl", {}, 'Did you mean ".*/machine/hold"'),
        ("do", {"waht": 1}, 'unknown argument "waht". Did you mean "what"'),
        ("hold", {"what": 5}, 'the argument "what" is wrong'),
        ("stop", {"now": True}, "It takes none"),
    ],
)
def test_wrong_call_is_refused_before_it_reaches_the_device(
    plant, machine, member, arguments, message
):
    with pytest.raises(lineshaft.LineshaftError, match=message):
        plant.submit(f"{machine.path}/{member}", arguments)
    assert plant.calls(machine.path) == []


def test_exception_in_an_operation_fails_the_call(plant, machine):
    with pytest.raises(lineshaft.CallError, match="failed: RuntimeError: jammed"):
        plant.call(f"{machine.path}/refuse")


def test_machine_runs_one_call_at_a_time_in_order(plant, machine):
    calls = [plant.submit(f"{machine.path}/hold")]
    calls += [plant.submit(f"{machine.path}/do", {"what": n}) for n in range(5)]
    assert [call.state for call in calls] == ["sent"] + ["queued"] * 5
    machine.release.set()
    assert [call.wait(30) for call in calls] == machine.calls == ["hold", 0, 1, 2, 3, 4]


def test_stop_starts_at_once_and_cancels_what_is_queued(plant, machine):
    running, waiting = plant.submit(f"{machine.path}/hold"), plant.submit(f"{machine.path}/do")
    plant.call(f"{machine.path}/stop")
    assert (running.state, waiting.state) == ("sent", "cancelled")
    machine.release.set()
    plant.call(f"{machine.path}/do", {"what": "after"})
    assert machine.calls == ["hold", "stop", "after"]


def test_key_gives_the_first_call_again_for_its_own_caller_alone(shared, plant, machine, line):
    path = f"{machine.path}/do"
    first, again = (plant.submit(path, {"what": 1}, key=line) for _ in range(2))
    assert first.id == again.id
    with pytest.raises(lineshaft.ConflictError, match="new key"):
        plant.submit(path, {"what": 2}, key=line)
    shared.connect(shared.token("operator")).call(path, {"what": 3}, key=line)
    assert machine.calls == [1, 3]


def test_waiting_for_an_offline_device_is_opt_in_and_has_an_end(plant, machine):
    machine.stop()
    path = f"{machine.path}/do"
    with pytest.raises(lineshaft.CallError, match=r"is offline.*--queue"):
        plant.call(path, {"what": "impatient"})
    short = plant.submit(path, {"what": "short"}, queue="200ms")
    unwanted = plant.submit(path, {"what": "unwanted"}, queue="1m")
    patient = plant.submit(path, {"what": "patient"}, queue="1m")
    unwanted.cancel()
    assert (ended(short), unwanted.state, patient.state) == ("expired", "cancelled", "queued")
    machine.start()
    assert [patient.wait(30)] == machine.calls == ["patient"]


def test_person_settles_a_stuck_call_and_the_queue_moves_on(shared, plant, machine):
    stuck, following = plant.submit(f"{machine.path}/hold"), plant.submit(f"{machine.path}/do")
    assert "calls resolve" in shared.cli("calls", "cancel", stuck.id, status=1).stderr
    assert "calls cancel" in shared.cli("calls", "resolve", following.id, "failed", status=1).stderr
    assert [row["id"] for row in shared.json("calls", "list", machine.path, "--state", "sent")] == [
        stuck.id
    ]
    shared.cli("calls", "resolve", stuck.id, "failed", "--note", "belt torn")
    following.wait(30)
    machine.release.set()
    plant.call(f"{machine.path}/do")
    assert (stuck.state, stuck.error) == ("failed", "belt torn")


def test_every_state_of_a_call_is_an_event_with_its_caller(shared, plant, machine, line):
    shared.connect(shared.token("operator", f"erp-{line}")).call(f"{machine.path}/do", {"what": 1})
    until(lambda: list(plant.events(machine.path, types="call.succeeded")))
    sent, succeeded = plant.events(machine.path, types="call.*")
    assert (sent.type, sent.actor, succeeded.data["result"]) == ("call.sent", f"erp-{line}", 1)


def test_name_that_would_mean_two_things_is_refused(shared, machine, line):
    with pytest.raises(lineshaft.InvalidError, match="two things"):
        shared.device(f"{machine.path}/do").start()
    parent = shared.device(line)
    parent.signal("machine")
    with pytest.raises(lineshaft.InvalidError, match="two things"):
        parent.start()
    with pytest.raises(lineshaft.InvalidError, match="Lineshaft's own"):
        shared.device("services/fake", token=shared.token("device")).start()


def test_impatient_stop_does_not_cancel_one_that_waits_for_the_device(plant, machine):
    machine.stop()
    patient = plant.submit(f"{machine.path}/stop", queue="1m")
    assert plant.submit(f"{machine.path}/stop").state == "failed"
    machine.start()
    patient.wait(30)
    assert machine.calls == ["stop"]


def test_listing_goes_on_past_a_page_newest_first(plant, machine):
    machine.stop()
    ids = [plant.submit(f"{machine.path}/do").id for _ in range(520)]
    assert [call.id for call in plant.calls(machine.path, limit=1000)] == ids[::-1]
