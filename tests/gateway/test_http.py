import json
import shutil
import ssl
import subprocess

import pytest

import lineshaft
from tests.harness import Backend, Site, until


def erp(backend):
    return f"""
        devices:
          erp:
            url: {backend.url}
            timeout: 2s
            headers: {{Authorization: "Bearer ${{env:ERP_TOKEN}}"}}
            operations:
              update: {{post: "/orders/{{order}}"}}
              find: {{get: "/orders?site=1", idempotent: true}}
              release: {{delete: "/slots/{{slot}}", inputs: {{slot: integer}}}}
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
        ((307, ""), "failed"),
        ((302, ""), "unknown"),
        ((504, ""), "unknown"),
        (None, "unknown"),
    ],
)
def test_request_is_sent_once_whatever_comes_back(plant, backend, answer, state):
    backend.answer = lambda request: answer
    with pytest.raises(lineshaft.CallError) as caught:
        plant.call("erp/update", {"order": 1}, queue="1m")
    assert (caught.value.state, len(backend.requests)) == (state, 1)
    assert "s3cret" not in str(caught.value)


def test_call_waits_for_a_back_end_that_is_down_only_if_asked_to(plant, backend):
    backend.stop()
    with pytest.raises(lineshaft.CallError, match="erp is offline: cannot connect"):
        plant.call("erp/update", {"order": 1})
    call = plant.submit("erp/update", {"order": 2}, queue="1m")
    backend.start()
    call.wait(30)
    until(lambda: plant.devices("erp")[0].online)
    assert [request.path for request in backend.requests] == ["/api/orders/2"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="making a certificate needs openssl")
def test_https_sends_nothing_to_a_server_that_the_system_does_not_trust(site):
    certificate, key = site.folder / "certificate.pem", site.folder / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=erp".split()  # noqa: SIM905
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Backend().start(tls) as backend:
        server = site.up(erp(backend).replace("http:", "https:"), ERP_TOKEN="s3cret")
        plant = site.connect()
        with pytest.raises(lineshaft.CallError, match="failed: erp cannot be trusted"):
            plant.call("erp/update", {"order": 1}, queue="1m")
        server.variables["SSL_CERT_FILE"] = certificate
        server.restart()
        assert plant.call("erp/update", {"order": 2}, queue="1m") == {"ok": True}
    assert [request.path for request in backend.requests] == ["/api/orders/2"]
