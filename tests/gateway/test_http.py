import json

import pytest

import lineshaft
from tests.harness import Backend, Site, until
from tests.harness.backend import self_signed


def erp(backend):
    return f"""
        devices:
          erp:
            url: {backend.url}
            timeout: 2s
            every: 200ms
            headers: {{Authorization: "Bearer ${{env:ERP_TOKEN}}"}}
            operations:
              update: {{post: "/orders/{{order}}"}}
              find: {{get: "/orders?site=1", idempotent: true}}
              release: {{delete: "/slots/{{slot}}", inputs: {{slot: integer}}}}
              bare: {{put: /speed, inputs: {{value: string}}, body: "${{value}}"}}
              shaped: {{post: "/lots/{{id}}", body: {{lot: {{id: "${{id}}", note: "n ${{n}}"}}}}}}
              empty: {{post: /reset, body: ""}}
              plain: {{post: /say, body: "SAY ${{text}}", headers: {{Content-Type: text/plain}}}}
              form: {{post: /form, headers: {{Content-Type: application/x-www-form-urlencoded}}}}
              fade:
                post: "/fade?step={{step}}&mode=a"
                inputs: {{to: number, step: integer, note: string}}
                optional: [step, note]
                output: number
    """


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Backend().start() as backend, Site(tmp_path_factory.mktemp("http")) as site:
        site.up(erp(backend), ERP_TOKEN="s3cret")
        yield site.connect(), backend


@pytest.fixture
def plant(running):
    return running[0]


@pytest.fixture
def backend(running):
    running[1].requests.clear()
    running[1].answer = lambda request: (200, {"id": 2**53 + 1})
    return running[1]


def test_arguments_fill_the_route_and_the_rest_is_the_body_or_the_query(plant, backend):
    call = plant.submit("erp/update", {"order": 4711, "n": 2**53 + 1})
    assert call.wait(30) == {"id": 2**53 + 1}
    plant.call("erp/find", {"text": "a&b", "open": True, "site": 2})
    post, get = backend.requests
    assert (post.method, post.path, json.loads(post.body)) == (
        "POST",
        "/api/orders/4711",
        {"n": 2**53 + 1},
    )
    assert (post.headers["Authorization"], post.headers["Idempotency-Key"]) == (
        "Bearer s3cret",
        call.id,
    )
    assert (get.method, get.path, get.body) == (
        "GET",
        "/api/orders?site=1&text=a%26b&open=true",
        "",
    )


@pytest.mark.parametrize(
    ("name", "arguments", "path", "body"),
    [
        ("bare", {"value": 'a "${b}"'}, "/speed", '"a \\"${b}\\""'),
        ("shaped", {"id": 7, "n": 1.5}, "/lots/7", '{"lot":{"id":7,"note":"n 1.5"}}'),
        ("empty", {}, "/reset", ""),
        ("plain", {"text": "süß"}, "/say", "SAY süß"),
        ("form", {"a": "b&c=d", "on": True}, "/form", "a=b%26c%3Dd&on=true"),
        ("fade", {"to": 5}, "/fade?mode=a", '{"to":5}'),
        ("fade", {"to": 5, "step": 2, "note": ""}, "/fade?step=2&mode=a", '{"note":"","to":5}'),
    ],
)
def test_body_takes_the_shape_that_the_operation_gives(plant, backend, name, arguments, path, body):
    plant.call(f"erp/{name}", dict(sorted(arguments.items())))
    assert [(each.path, each.body) for each in backend.requests] == [(f"/api{path}", body)]


@pytest.mark.parametrize(
    ("answer", "result"),
    [
        ((200, b'\xef\xbb\xbf{"a": 1}', {"Content-Type": "text/json; charset=utf-8"}), {"a": 1}),
        ((200, b"1.10", {"Content-Type": "text/plain"}), "1.10"),
        ((202, b"OK"), "OK"),
        ((303, b""), None),
        ((200, b" " * 2**20 + b"12"), None),
    ],
    ids=["marked", "text", "no JSON", "see other", "too long"],
)
def test_result_is_the_answers_json_or_else_its_text(plant, backend, answer, result):
    backend.answer = lambda request: answer
    assert plant.call("erp/empty") == result
    assert len(backend.requests) == 1


def test_each_command_has_a_connection_of_its_own(plant, backend):
    plant.call("erp/empty")
    plant.call("erp/empty")
    assert backend.requests[0].connection is not backend.requests[1].connection


def test_back_end_that_has_gone_goes_offline_without_a_call(plant, backend):
    backend.stop()
    until(lambda: "cannot connect" in plant.devices("erp")[0].reason)
    backend.start()
    until(lambda: plant.devices("erp")[0].online)


def test_argument_cannot_change_the_route(plant, backend):
    plant.call("erp/update", {"order": "../admin?x=#"})
    with pytest.raises(lineshaft.CallError, match="would change the route"):
        plant.call("erp/update", {"order": ".."})
    with pytest.raises(lineshaft.InvalidError, match='"slot" is wrong'):
        plant.call("erp/release", {"slot": "all"})
    assert [request.path for request in backend.requests] == ["/api/orders/..%2Fadmin%3Fx%3D%23"]


@pytest.mark.parametrize(
    ("answer", "state"),
    [
        ((409, "taken"), "failed"),
        ((401, "x" * 290 + " s3cret is wrong"), "failed"),
        ((307, ""), "failed"),
        ((302, ""), "unknown"),
        ((502, ""), "unknown"),
        ((504, ""), "unknown"),
        (None, "unknown"),
        ((200, b"{", {"Content-Length": 9}), "unknown"),
    ],
)
def test_request_is_sent_once_whatever_comes_back(plant, backend, answer, state):
    backend.answer = lambda request: answer
    with pytest.raises(lineshaft.CallError) as caught:
        plant.call("erp/update", {"order": 1}, queue="1m")
    assert (caught.value.state, len(backend.requests)) == (state, 1)
    assert "s3c" not in str(caught.value)


def test_call_waits_for_a_back_end_that_is_down_only_if_asked_to(plant, backend):
    backend.stop()
    with pytest.raises(lineshaft.CallError, match="erp is offline: cannot connect"):
        plant.call("erp/update", {"order": 1})
    call = plant.submit("erp/update", {"order": 2}, queue="1m")
    backend.start()
    call.wait(30)
    until(lambda: plant.devices("erp")[0].online)
    assert [request.path for request in backend.requests] == ["/api/orders/2"]


def test_https_sends_nothing_to_a_server_that_the_system_does_not_trust(site):
    certificate, tls = self_signed(site.folder)
    with Backend().start(tls) as backend:
        server = site.up(erp(backend).replace("http:", "https:"), ERP_TOKEN="s3cret")
        plant = site.connect()
        with pytest.raises(lineshaft.CallError, match="failed: erp cannot be trusted"):
            plant.call("erp/update", {"order": 1}, queue="1m")
        server.variables["SSL_CERT_FILE"] = certificate
        server.restart()
        assert plant.call("erp/update", {"order": 2}, queue="1m") == {"ok": True}
    assert [request.path for request in backend.requests] == ["/api/orders/2"]
