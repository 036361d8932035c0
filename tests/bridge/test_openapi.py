import os
import subprocess
import sys
from pathlib import Path

import jsonschema
import pydantic
import schemathesis
from referencing import Registry
from referencing.jsonschema import DRAFT202012

from lineshaft_console import routes
from tests.harness import Machine, free_port, until, web
from tests.harness.web import ok, problem


class Point(pydantic.BaseModel):
    x: float


def test_document_lists_what_the_caller_may_use_with_its_schema(shared, api, line):
    arm = shared.device(f"{line}/arm {{1}}")
    arm.signal("speed", float, unit="m/s").on_write(lambda value: None)
    arm.signal("force", float)

    @arm.operation
    def move(to: Point) -> list[Point]:
        """Goes there."""
        return [to]

    arm.start()
    shared.push(f"process: {line}\ninputs: {{slot: {{type: integer}}}}\nsteps: [wait: 1ms]")
    document = ok(api.get("/openapi.json"))
    schemathesis.openapi.from_dict(document).validate()
    names = [each["operationId"] for item in document["paths"].values() for each in item.values()]
    assert len(names) == len(set(names))
    base = f"/v1/call/{line}/arm%20%7B1%7D"
    assert [p for p in document["paths"] if p.startswith(base)] == [f"{base}/move", f"{base}/speed"]
    assert document["paths"][f"{base}/move"]["post"]["description"] == "Goes there."

    def fits(route, part, value):
        pointer = route.replace("/", "~1").replace("%", "%25")
        place = f"urn:api#/paths/{pointer}/post/{part}/content/application~1json/schema"
        registry = Registry().with_resource("urn:api", DRAFT202012.create_resource(document))
        return jsonschema.Draft202012Validator({"$ref": place}, registry=registry).is_valid(value)

    for route, right, wrong in (
        (f"{base}/move", {"to": {"x": 1}}, {"to": {"x": "far"}}),
        (f"{base}/speed", {"value": 1.5}, {"value": "fast"}),
        (f"/v1/call/services/{line}", {"slot": 1}, {"slot": "one"}),
    ):
        assert (fits(route, "requestBody", right), fits(route, "requestBody", wrong)) == (
            True,
            False,
        )
        assert fits(route, "responses/200", ok(api.post(route, json=right)))
        problem(api.post(route, json=wrong), 400)
    arm.stop()

    narrow = ok(api.get(f"/openapi.json?path={line}"))["paths"]
    assert f"{base}/move" in narrow
    assert f"/v1/call/services/{line}" not in narrow
    viewer = ok(web.client(shared, shared.token("viewer")).get("/openapi.json"))["paths"]
    assert not [path for path in viewer if path.startswith(("/v1/call/", "/v1/tokens"))]
    assert list(viewer["/v1/events"]) == ["get"]
    anonymous = ok(web.client(shared, "").get("/openapi.json"))["paths"]
    assert set(anonymous) == {route.path for route in routes.every()} | {"/v1/session"}
    problem(web.client(shared, "lsh_wrong").get("/openapi.json"), 401)


def test_no_input_gives_a_500_and_answers_fit_the_document(site):
    """FUZZ_EXAMPLES makes it a long run."""
    server, machine = site.up(), Machine(site, "line1/arm")
    machine.release.set()
    site.push("process: move\nsteps: [{call: line1/arm/do}, {task: Look, role: fitter}]")
    plant = site.connect()
    plant.publish("line1/t", [10**18], [1.5])
    plant.submit("services/move")
    until(lambda: machine.calls)
    examples = os.environ.get("FUZZ_EXAMPLES")
    depth = ["--max-examples", examples] if examples else ["--max-examples=3", "--seed=1"]
    command = [Path(sys.executable).with_name("python"), "-m", "schemathesis.cli", "run"]
    hooks = str(Path(__file__).with_name("fuzzing.py"))
    done = subprocess.run(
        [
            *(*command, f"{server.http}/openapi.json", *depth),
            *("--header", f"Authorization: Bearer {site.admin_token}"),
            *("--phases", "examples,coverage,fuzzing" if examples else "fuzzing"),
            *("--checks", "not_a_server_error,response_schema_conformance"),
            *("--generation-database=none", "--no-color", "--suppress-health-check=all"),
            # It has no end. Its parameters are read like those of any other route.
            "--exclude-path=/v1/watch",
        ],
        cwd=site.folder,
        env=os.environ
        | {"no_proxy": "*", "SCHEMATHESIS_HOOKS": hooks, "FUZZ_PORT": str(free_port())},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-20_000:] + done.stderr[-3000:]
