from lineshaft import v1 as pb
from lineshaft._model import word
from tests.harness import until

POLICIES = ("start", "skip", "queue", "replace")


def test_trigger_says_what_happens_while_its_process_runs_also_across_a_kill(site):
    text = """
        process: POLICY
        triggers: [{event: go, if_running: POLICY}]
        steps:
          - {emit: began, with: {n: "${data}"}}
          - {receive: done, since: step}
    """
    site.file("---".join(text.replace("POLICY", each) + "    " for each in POLICIES), "p.yaml")
    server, plant = site.up("processes: p.yaml"), site.connect()

    def states(name):
        runs = site.ask(pb.ListRunsRequest(process=name), pb.ListRunsResponse).runs
        return " ".join(word(pb.RunState, run.state) for run in reversed(runs))

    def began(name):
        return [event.data["n"] for event in plant.events(f"services/{name}", types="began")]

    def expect(**wanted):
        until(lambda: {name: states(name) for name in wanted} == wanted, what=str(wanted))

    for n in (1, 2):
        plant.emit("go", "a", n)
    expect(start="running running", skip="running", queue="running ready")
    server.restart()
    plant.emit("go", "a", 3)
    expect(skip="running", queue="running ready ready", replace="aborted aborted running")
    [skipped, *_] = until(lambda: list(plant.events("services/skip", types="trigger.skipped")))
    assert "is still open" in skipped.data["reason"]
    plant.emit("done", "a")
    expect(start="succeeded succeeded succeeded", skip="succeeded", queue="succeeded running ready")
    plant.emit("go", "a", 4)
    expect(skip="succeeded running", queue="succeeded running ready ready")
    waiting = site.ask(pb.ListRunsRequest(process="queue"), pb.ListRunsResponse).runs[1]
    site.ask(pb.SteerRunRequest(id=waiting.id, action=pb.RUN_ACTION_ABORT), pb.SteerRunResponse)
    plant.emit("done", "a")
    expect(queue="succeeded succeeded aborted running")
    until(lambda: (began("queue"), began("skip")) == ([1, 2, 4], [1, 4]))
