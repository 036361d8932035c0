import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.harness import Machine, until, web
from tests.harness.web import ok, problem

ROOT = Path(__file__).parents[2]
LARGEST = 2**63 - 1


def test_call_gives_its_result_with_exact_integers(api, machine):
    call = ok(api.post(f"/v1/call/{machine.path}/do", json={"what": LARGEST}))
    assert (call["state"], call["result"], machine.calls) == ("succeeded", LARGEST, [LARGEST])
    assert ok(api.get(f"/v1/calls/{call['id']}")) == call
    assert call["created"][-6:] in ("+01:00", "+02:00")


def test_same_key_runs_once_and_other_arguments_are_refused(api, machine):
    def send(what):
        headers = {"Idempotency-Key": '"order 7"'}
        return api.post(f"/v1/call/{machine.path}/do", json={"what": what}, headers=headers)

    with ThreadPoolExecutor(8) as pool:
        assert len({ok(each)["id"] for each in pool.map(send, "a" * 8)}) == 1
    assert "Use a new key" in problem(send("b"), 409)
    assert machine.calls == ["a"]


def test_call_that_asks_for_no_queue_runs(api, machine):
    assert ok(api.post(f"/v1/call/{machine.path}/do?queue=0", json={"what": 1}))["result"] == 1


def test_calls_come_in_pages_of_the_size_asked_for(api, plant, machine):
    for what in range(5):
        plant.call(f"{machine.path}/do", {"what": what})
    address, pages = f"/v1/calls?path={machine.path}&page_size=2", []
    while address:
        answer = api.get(address)
        pages.append([call["result"] for call in ok(answer)["calls"]])
        address = answer.links.get("next", {}).get("url")
    assert list(filter(None, pages)) == [[4, 3], [2, 1], [0]]


def test_long_call_is_polled(api, machine):
    answer = api.post(f"/v1/call/{machine.path}/hold", headers={"Prefer": "respond-async"})
    assert ok(answer, 202)["state"] in ("queued", "sent")
    assert ok(api.get(answer.headers["Location"], params={"wait": 0.01}))["result"] is None
    machine.release.set()
    assert ok(api.get(answer.headers["Location"], params={"wait": "30s"}))["result"] == "hold"


def test_call_that_reached_its_machine_gets_no_status_that_clients_repeat(api, machine):
    assert "jammed" in problem(api.post(f"/v1/call/{machine.path}/refuse"), 424)
    call = ok(api.post(f"/v1/call/{machine.path}/doubt"), 409)
    assert (call["state"], call["type"]) == ("unknown", "urn:lineshaft:call-unknown")
    outcome = {"state": "succeeded", "result": [1], "note": "looked"}
    assert ok(api.post(f"{call['instance']}/resolve", json=outcome))["result"] == [1]


def test_offline_device_fails_a_call_unless_it_is_queued(api, plant, machine):
    machine.stop()
    until(lambda: not plant.devices(machine.path)[0].online)
    route = f"/v1/call/{machine.path}/do"
    assert "offline" in problem(api.post(route), 424)
    assert ok(api.post(route, params={"queue": "20ms"}), 504)["state"] == "expired"
    queued = ok(api.post(route, params={"queue": "1m", "wait": 0}, json={"what": "late"}), 202)
    machine.start()
    assert ok(api.get(f"/v1/calls/{queued['id']}?wait=30"))["result"] == "late"
    assert machine.calls == ["late"]


def test_wrong_call_names_its_cause_and_moves_nothing(api, machine):
    route = f"/v1/call/{machine.path}/do"
    assert "what" in problem(api.post(route, json={"what": []}), 400)
    assert "not valid JSON" in problem(api.post(route, content="what=1"), 400)
    assert 'Did you mean "queue"' in problem(api.post(route, params={"qeue": "1m"}), 400)
    assert "unknown parameter" in problem(api.post(route, params={"on_behalf_of": "x"}), 400)
    assert problem(api.post(route, params={"wait": "soon"}), 400).startswith("wait: ")
    assert f"{machine.path}/do" in problem(api.post(route + "o"), 404)
    assert api.get(route).headers["Allow"] == "POST"
    assert machine.calls == []


def test_path_may_hold_any_text(api, shared, line):
    machine = Machine(shared, f"{line}/Ofen 1 ü?%+")
    route = f"/v1/call/{line}/Ofen%201%20%C3%BC%3F%25+/do"
    assert ok(api.post(route, json={"what": "x"}))["path"] == f"{machine.path}/do"
    machine.stop()


def test_call_that_may_be_stored_tells_its_key_and_asks_for_no_retry(site):
    registry, console = (
        site.serve("registry"),
        site.launch("serve", "console", "--data", site.data, "--http-port", 0),
    )
    machine, api = Machine(site, "a/b"), web.client(site, server=console.ready())
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(api.post, "/v1/call/a/b/hold")
        until(lambda: machine.calls)
        registry.kill()
        lost = asking.result()
    assert "Retry-After" not in lost.headers
    key = {"Idempotency-Key": ok(lost, 503)["idempotency_key"]}
    machine.release.set()
    registry.start().ready()
    until(lambda: api.post("/v1/call/a/b/hold", headers=key).status_code == 200)
    assert machine.calls == ["hold"]


@pytest.fixture
def service(shared, machine, line):
    shared.push(f"""
        process: {line}-move
        inputs: {{to: {{type: integer}}}}
        steps:
          - {{call: {machine.path}/do, with: {{what: "${{to}}"}}, as: done}}
          - {{emit: {line}.moved, with: {{n: 1}}}}
          - {{emit: {line}.moved, with: {{n: "${{done}}"}}}}
        output: {{at: "${{done}}"}}
    """)
    return f"services/{line}-move"


def test_node_client_made_from_the_protos_calls_a_service_and_drains_a_pull_point(
    shared, service, line
):
    if not (ROOT / "node_modules/@grpc/grpc-js").exists() and not os.environ.get("CI"):
        pytest.skip('this needs Node.js and "npm install"')
    token, arguments = shared.token("operator"), json.dumps({"to": LARGEST})
    done = subprocess.run(
        ["node", ROOT / "examples/node/erp.js", service, arguments, f"{line}.*"],
        env=os.environ | {"LINESHAFT_URL": shared.url, "LINESHAFT_TOKEN": token},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.stdout.splitlines() == [
        f'CALL_STATE_SUCCEEDED {{"at":{LARGEST}}}',
        f'{line}.moved {{"n":1}}',
        f'{line}.moved {{"n":{LARGEST}}}',
    ], done.stderr
    assert ok(web.client(shared, token).post("/v1/pull-points/node-erp/pull"))["deliveries"] == []


def test_curl_lines_of_the_manual_run(site):
    oven = ROOT / "examples/oven"
    plc = site.launch("simulate", "modbus", "--port", 0).line("ready")
    text = (oven / "plant.yaml").read_text().replace(":5020", re.search(r":\d+", plc)[0])
    server = site.up(text.replace("processes/*", f"{oven}/processes/*"))
    until(lambda: site.connect().read("line1/oven/temperature").value)
    script = re.search("```sh\n(.*?)```", (ROOT / "docs/http.md").read_text(), re.DOTALL)[1]
    script = re.sub("TOKEN=.*", f"TOKEN={site.token('operator')}", script, count=1)
    script = script.replace("http://127.0.0.1:7480", server.http)
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"no_proxy": "*"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert '"type":"batch.' in done.stdout
    assert "time,path,value,quality\n" in done.stdout
