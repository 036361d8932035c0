import asyncio
import base64
import itertools
import ssl
import threading
import time
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest

import lineshaft
from lineshaft_definitions import plant as plant_file
from lineshaft_gateway.configuration import configure
from lineshaft_gateway.http import tokens, trust
from lineshaft_gateway.http.auth import Auth
from lineshaft_gateway.http.tokens import TokenError, Tokens
from tests.harness import Backend, until
from tests.harness.backend import self_signed

SECRET = "s3cret +:ü"


class Issuer(Backend):
    """A token server, and the resources that take its tokens."""

    def __init__(self):
        super().__init__()
        self.answer, self._numbers = self._answer, itertools.count()
        self.valid, self.life, self.failure = set(), 3600, None

    def _answer(self, request):
        given = request.headers.get("Authorization", "")
        if request.path == "/api/refusing":
            return 401, {"error": "invalid_client", "error_description": f"{SECRET} {given}"}
        if request.path.startswith("/api/token"):
            if self.failure:
                return self.failure
            self.valid.add(token := f"t0ken{next(self._numbers)}")
            return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.life}
        if "open" in request.path or given.removeprefix("Bearer ") in self.valid:
            return 200, 1
        return 401, f"{given} is not known"


@pytest.fixture(scope="module")
def running(shared):
    client = 'client_id: "a b", client_secret: "${env:SECRET}"'
    with Issuer().start() as server:
        text = f"""
            devices:
              auth/basic:
                url: {server.url}
                auth: {{username: anna, password: "${{env:SECRET}}"}}
                signals: {{value: {{get: /open/basic}}}}
                operations: {{go: {{post: /closed}}}}
              auth/bearer:
                url: {server.url}
                auth: {{token: t0ken}}
                signals: {{value: {{get: /open/bearer}}}}
              auth/polled:
                url: {server.url}
                every: 100ms
                auth: {{token_url: "{server.url}/token?polled", {client}, scope: [read, write]}}
                signals: {{a: {{get: /a}}, b: {{get: /b}}}}
              auth/called:
                url: {server.url}
                auth: {{token_url: "{server.url}/token?called", {client}, credentials_in: body}}
                operations: {{go: {{post: /go}}}}
              auth/refused:
                url: {server.url}
                auth: {{token_url: "{server.url}/refusing", {client}}}
                operations: {{go: {{post: /never}}}}
        """
        gateway = shared.gateway(text, name="http-auth", SECRET=SECRET)
        yield server
        assert gateway.stop() == 0
        assert "s3cret" not in gateway.output
        assert "t0ken" not in gateway.output


def basic(pair):
    return f"Basic {base64.b64encode(pair.encode()).decode()}"


def test_credentials_travel_as_their_standards_say(running):
    first = lambda path: until(lambda: running.to(f"/api{path}"))[0]  # noqa: E731
    assert first("/open/basic").headers["Authorization"] == basic(f"anna:{SECRET}")
    assert first("/open/bearer").headers["Authorization"] == "Bearer t0ken"
    in_header, in_body = first("/token?polled"), first("/token?called")
    assert in_header.headers["Authorization"] == basic("a+b:s3cret+%2B%3A%C3%BC")
    assert in_header.body == "grant_type=client_credentials&scope=read+write"
    assert "Authorization" not in in_body.headers
    assert parse_qs(in_body.body) == {
        "grant_type": ["client_credentials"],
        "client_id": ["a b"],
        "client_secret": [SECRET],
    }


def test_poll_is_repeated_with_a_fresh_token_and_a_command_is_not(running, plant):
    until(lambda: [each.value for each in plant.latest("auth/polled/#")] == [1, 1])
    assert plant.call("auth/called/go", queue="1m") == 1
    running.requests[:] = [each for each in running.requests if each.path != "/api/go"]
    running.valid.clear()
    with pytest.raises(lineshaft.CallError, match=r'failed: .* 401 Unauthorized: "Bearer \*\*\* '):
        plant.call("auth/called/go", queue="1m")
    assert len(running.to("/api/go")) == 1
    assert plant.call("auth/called/go") == 1
    polls = len(running.to("/api/a"))
    until(lambda: len(running.to("/api/a")) > polls + 3)
    assert len(running.to("/api/token?polled")) == 2
    assert set(plant.history("auth/polled/a").quality) == {"good"}


def test_echoed_password_is_in_no_error(running, plant):
    with pytest.raises(lineshaft.CallError, match=r'"Basic \*\*\* is not known"'):
        plant.call("auth/basic/go", queue="1m")


def test_refused_client_is_the_reason_and_is_not_tried_with_each_attempt(running, plant):
    reason = until(lambda: [each.reason for each in plant.devices("auth/refused")])[0]
    assert "refuses the client (invalid_client: *** Basic ***)" in reason
    # By now the gateway has tried to connect several times.
    until(lambda: len(running.to("/api/open/bearer")) >= 4)
    assert len(running.to("/api/refusing")) <= 1 + len(running.to("/api/open/bearer")) // 25
    assert running.to("/api/never") == []


@pytest.fixture
def issuer():
    with Issuer().start() as issuer:
        auth = Auth(token_url=f"{issuer.url}/token", client_id="a", client_secret="s3cret")
        issuer.tokens = Tokens(auth, None)
        yield issuer


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(tokens, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


async def eventually(condition):
    await asyncio.to_thread(until, condition)


def test_many_requests_wait_for_one_fetch(issuer):
    async def ask():
        return await asyncio.gather(*(issuer.tokens.current() for _ in range(20)))

    assert (set(asyncio.run(ask())), len(issuer.requests)) == ({"t0ken0"}, 1)


def test_token_is_renewed_early_and_serves_to_its_end_if_that_fails(issuer, clock):
    async def run():
        issuer.life = "600"
        await issuer.tokens.current()
        renewing = asyncio.create_task(issuer.tokens.keep_fresh())
        clock.now += 550
        while await issuer.tokens.current() != "t0ken1":
            await asyncio.sleep(0.02)
        issuer.failure = (503, "")
        clock.now += 550
        await eventually(lambda: len(issuer.requests) == 3)
        assert await issuer.tokens.current() == "t0ken1"
        clock.now += 50
        with pytest.raises(TokenError, match="answers 503"):
            await renewing

    asyncio.run(asyncio.wait_for(run(), 60))


@pytest.mark.parametrize(
    ("failure", "most"),
    [
        ((400, {"error": "invalid_scope"}), 5),
        ((200, b"<html>"), 5),
        ((200, {"access_token": "a\r\nb"}), 5),
        ((200, {"access_token": "a", "token_type": "mac"}), 5),
        ((429, "", {"Retry-After": "200"}), 3),
        ((500, ""), 25),
    ],
)
def test_failing_token_server_is_asked_ever_less_often(issuer, clock, failure, most):
    async def ten_minutes():
        issuer.failure = failure
        for _ in range(300):
            with pytest.raises(TokenError, match="its token server"):
                await issuer.tokens.current()
            clock.now += 2
        issuer.failure, clock.now = None, clock.now + 300
        assert await issuer.tokens.current() == "t0ken0"

    asyncio.run(ten_minutes())
    assert 2 < len(issuer.requests) - 1 <= most


def test_token_without_a_stated_life_is_renewed_after_four_minutes(issuer, clock):
    async def run():
        issuer.life = None
        await issuer.tokens.current()
        clock.now += 239
        await issuer.tokens._renew()
        assert len(issuer.requests) == 1
        clock.now += 1
        await issuer.tokens._renew()
        assert await issuer.tokens.current() == "t0ken1"

    asyncio.run(run())


def test_authority_may_be_in_der(tmp_path):
    der = ssl.PEM_cert_to_DER_cert(self_signed(tmp_path)[0].read_text())
    (file := tmp_path / "ca.der").write_bytes(der)
    context = asyncio.run(trust.context("https://a", trust.checked(file)))
    assert context.get_ca_certs(binary_form=True) == [der]


def test_device_that_rejects_every_token_causes_few_fetches(issuer, clock):
    async def a_minute():
        for _ in range(600):
            issuer.tokens.replace(await issuer.tokens.current())
            clock.now += 0.1

    asyncio.run(a_minute())
    assert 3 < len(issuer.requests) <= 6


def test_authorities_are_loaded_once_and_off_the_event_loop(tmp_path, monkeypatch):
    certificate, threads, create = self_signed(tmp_path)[0], [], ssl.create_default_context

    def slowly():
        threads.append(threading.current_thread())
        time.sleep(0.05)
        return create()

    async def many():
        wanted = (trust.context("https://a", certificate, also_system=True) for _ in range(10))
        return await asyncio.gather(*wanted)

    monkeypatch.setattr(ssl, "create_default_context", slowly)
    assert len({*asyncio.run(many()), *asyncio.run(many())}) == len(threads) == 1
    assert threads[0] is not threading.current_thread()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("url: 'http://anna:s3cret@plc'", "holds no user name or password"),
        ("auth: s3cret", "give {username, password}"),
        ("auth: {anna:s3cret}", "unknown key"),
        ("auth: {username: anna, pasword: s3cret}", 'Did you mean "password"'),
        ("auth: {username: anna, token: s3cret}", "give {username, password}"),
        ("auth: {username: anna, password: [s3cret]}", "must be text"),
        ("auth: {token: Bearer s3cret}", 'without "Bearer"'),
        ("auth: {token_url: 'ftp://a', client_id: a, client_secret: s3cret}", "starts with http"),
        ("auth: {token: s3cret}, headers: {authorization: s3cret}", "not both"),
        ("headers: {'Authorization:Bearer s3cret': a}", "name of a header"),
        ("url: 'https://plc', ca: plant.yaml", "holds no certificate"),
        ("signals: {a: {field: a}}", '"get" is missing'),
        ("signals: {a: {get: 'http://other/a'}}", "below the device's url"),
        ("signals: {a: {get: '/a/{b}'}}", "no {parameters}"),
        ("signals: {a: {get: /a, writable: true}}", 'needs a route under "put"'),
        ("signals: {a: {put: /a, body: '${v}'}}", 'takes "value" alone'),
        ("operations: {a: {post: /a, inputs: {to: number}, body: '${t}'}}", "not among the inputs"),
        ("operations: {a: {post: /a, inputs: {to: number}, body: go}}", 'body uses "to"'),
        ("operations: {a: {post: '/{b}', inputs: {b: number}, optional: b}}", "must be an input"),
    ],
)
def test_wrong_keys_are_refused_with_their_line_and_without_the_secret(tmp_path, keys, message):
    keys = keys if "url: '" in keys[:6] else f"url: 'http://plc', {keys}"
    (file := tmp_path / "plant.yaml").write_text(f"devices:\n  press: {{{keys}}}")
    with pytest.raises(lineshaft.FileError, match=r"plant\.yaml:2: press") as caught:
        configure(plant_file.load(file))
    assert message in str(caught.value)
    assert "s3cret" not in str(caught.value)
