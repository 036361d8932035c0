"""Identities, sessions and limits."""

import re
import socket
import time

import httpx
import pytest

from lineshaft import _wire
from lineshaft import v1 as pb
from lineshaft_console import callers, listener, reading, routes
from lineshaft_console.rates import Rates
from tests.chassis.test_access import ALLOWED, EVERY
from tests.harness import free_port, until, web
from tests.harness.web import ok, problem

#: What only programs that speak gRPC use.
WITHOUT_ROUTE = {"Attach", "Publish", "ReportSightings", "HoldLog", "CopyService"}


def test_each_method_for_users_has_a_route():
    routed = {route.method.name for route in routes.every()} | {"CloseSession"}
    internal = (pb.RIGHT_SERVE, pb.RIGHT_HOST)
    for_users = {
        method.name
        for method in EVERY
        if _wire.right(method) not in internal and method.containing_service.name != "DeviceService"
    }
    assert for_users - routed <= WITHOUT_ROUTE
    assert len({(route.verb, route.path) for route in routes.every()}) == len(routes.every())


@pytest.mark.parametrize("role", ["nobody", "viewer", "device", "operator"])
def test_each_route_asks_the_same_right_as_grpc(shared, role):
    api = web.client(shared, "" if role == "nobody" else shared.token(role))
    for route in routes.every():
        address = re.sub(r"\{.*?\}", "0", route.path)
        with api.stream(route.verb, address + "?nonsense") as answer:
            allowed = route.method.name in ALLOWED.get(role, ())
            refusal = 401 if role == "nobody" else 403
            assert answer.status_code == (400 if allowed else refusal), (route.verb, address)


def test_refusal_and_change_are_recorded_under_the_callers_name(shared, plant, machine, line):
    viewer = web.client(shared, shared.token("viewer", f"{line}-v"))
    operator = web.client(shared, shared.token("operator", f"{line}-o"))
    assert ok(operator.post(f"/v1/call/{machine.path}/do"))["actor"] == f"{line}-o"
    ok(operator.post("/v1/events", json={"type": "a", "source": line, "actor": "admin"}))
    assert [event.actor for event in plant.events(line, types=["a"])] == [f"{line}-o"]

    def refusals():
        # Beyond their rate, as after another test, refusals are only counted.
        assert "role viewer" in problem(viewer.post(f"/v1/call/{machine.path}/do"), 403)
        found = plant.events("lineshaft/console", types=["access.denied"])
        return [event.data["method"] for event in found if event.actor == f"{line}-v"]

    assert set(until(refusals)) == {"SubmitCall"}


def browser(site):
    api = web.client(site, "")
    api.headers["Origin"] = site.server.http
    return api


def code_in(text):
    return re.search(r"http://127.0.0.1:\d+/#sign-in=(\w+)", text)[1]


def test_link_of_up_signs_in_once_and_the_session_outlasts_a_restart(site):
    options = ["--data", site.data, "--port", site.port, "--http-port", free_port()]
    site.server = site.launch("up", *options).ready()
    first, code = browser(site), code_in(site.server.line("console"))
    answer = first.post("/v1/session", json={"code": code})
    assert ok(answer)["identity"]["name"] == "admin"
    cookie = answer.headers["Set-Cookie"]
    assert {"HttpOnly", "SameSite=Strict"} <= set(cookie.split("; "))
    assert site.admin_token not in cookie + answer.text
    assert "has been used" in problem(browser(site).post("/v1/session", json={"code": code}), 401)
    site.server.restart()
    assert ok(first.get("/v1/me"))["name"] == "admin"
    secret = next(iter(first.cookies.values()))
    assert secret.encode() not in b"".join(f.read_bytes() for f in site.data.glob("registry.*"))


def test_session_ends_at_sign_out_and_with_its_token(shared, line):
    token, leaving, staying = shared.token("operator", line), browser(shared), browser(shared)
    ok(leaving.post("/v1/session", json={"token": token}))
    ok(
        staying.post(
            "/v1/session", json={"code": code_in(shared.cli("console", "--as", line).stdout)}
        )
    )
    assert "cannot make another" in problem(staying.post("/v1/sign-ins"), 403)
    assert "only an admin" in problem(staying.post("/v1/sign-ins", json={"name": "admin"}), 403)
    copied = web.client(shared, next(iter(leaving.cookies.values())))
    assert ok(copied.get("/v1/me"))["name"] == line
    ok(leaving.delete("/v1/session"))
    assert not leaving.cookies
    problem(copied.get("/v1/me"), 401)
    assert ok(staying.get("/v1/me"))["role"] == "operator"
    shared.cli("token", "revoke", line)
    shared.token("admin", line)  # the same name is not the same token
    assert "session has ended" in problem(staying.get("/v1/me"), 401)


def test_requests_from_other_sites_are_refused(shared, machine):
    api, route = browser(shared), f"/v1/call/{machine.path}/do"
    ok(api.post("/v1/session", json={"token": shared.admin_token}))
    del api.headers["Origin"]
    for headers in (
        {},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": shared.server.http, "Sec-Fetch-Site": "same-site"},
    ):
        answer = api.post(route, headers=headers)
        problem(answer, 403)
        assert "Access-Control-Allow-Origin" not in answer.headers
    foreign = {"Sec-Fetch-Site": "cross-site"}
    problem(api.get("/v1/devices", headers=foreign), 403)
    problem(api.post("/v1/session", json={"token": shared.admin_token}, headers=foreign), 403)
    assert machine.calls == []
    ok(api.post(route, headers={"Origin": shared.server.http}))
    page = api.get("/", headers=foreign)  # a shared link, opened from a mail program
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert api.get("/", headers={"If-None-Match": page.headers["ETag"]}).status_code == 304


def test_cookie_is_secure_behind_a_proxy_with_tls(shared):
    headers = {"Origin": "https://plant.example", "Host": "plant.example"}
    answer = web.client(shared, "").post(
        "/v1/session", json={"token": shared.admin_token}, headers=headers
    )
    assert "Secure" in answer.headers["Set-Cookie"].split("; ")


def raw(site, text):
    host, port = site.server.http.removeprefix("http://").split(":")
    with socket.create_connection((host, port), timeout=30) as connection:
        connection.sendall(text.encode("latin-1"))
        return connection.recv(65536).decode()


def test_what_is_too_large_or_no_http_gets_a_problem(api, shared):
    head = f"POST /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {shared.admin_token}\r\n"
    assert " 413 " in raw(shared, f"{head}Content-Length: {reading.MAX_BODY + 1}\r\n\r\n")
    assert " 100 " in raw(shared, f"{head}Content-Length: 2\r\nExpect: 100-continue\r\n\r\n")
    problem(api.post("/v1/events", content=iter([b" " * (1 << 20)] * 9)), 413)
    assert "64 levels" in problem(api.post("/v1/events", content="[" * 70 + "]" * 70), 400)
    problem(api.post("/v1/events", content="[" * 100_000), 400)
    problem(api.post("/v1/events", files={"a": b"b"}), 415)
    assert "not UTF-8" in problem(api.post("/v1/events", content=b'{"type": "\xe4"}'), 400)
    assert "not UTF-8" in problem(api.get("/v1/devices?path=%E4"), 400)
    for text in ("\x16\x03\x01\x00\r\n\r\n", f"GET /{'a' * listener.MAX_LINE} HTTP/1.1\r\n\r\n"):
        assert "application/problem+json" in raw(shared, text)
    assert " 401 " in raw(
        shared, "GET /v1/me HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer \xe4\r\n\r\n"
    )
    for path in ("/console/../service.py", "/console/%2e%2e/service.py", "/console//etc/passwd"):
        assert " 404 " in raw(shared, f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n")


def test_rate_allows_a_burst_and_then_its_pace():
    rates, allowed = Rates(per_second=8, burst=16), []
    for tick in range(1024):
        if rates.allows("noisy", now := tick / 128):
            rates.spend("noisy", now)
            allowed.append(now)
    assert sum(now < 0.125 for now in allowed) == 16
    assert sum(now >= 4 for now in allowed) == 32
    assert rates.allows("quiet", now)


def test_one_token_cannot_take_all_connections(shared, api):
    token, streams = shared.token("viewer"), []
    host, port = shared.server.http.removeprefix("http://").split(":")
    request = (
        f"GET /v1/watch?type=none HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n"
    )
    try:
        for _ in range(callers.MAX_OPEN):
            streams.append(socket.create_connection((host, port), timeout=60))
            streams[-1].sendall(request.encode())
        assert all(b" 200 " in each.recv(100) for each in streams)
        refused = web.client(shared, token).get("/v1/me")
        assert "requests open" in problem(refused, 429)
        assert refused.headers["Retry-After"] == "1"
        ok(api.get("/v1/me"))
    finally:
        for each in streams:
            each.close()
    until(lambda: web.client(shared, token).get("/v1/me").status_code == 200)


def test_guessing_is_slowed_and_shuts_out_nobody_who_is_in(shared):
    def at_own_address(token):
        return web.client(shared, token, transport=httpx.HTTPTransport(local_address="127.0.0.77"))

    inside, guesser = at_own_address(shared.token("viewer")), at_own_address("lsh_wrong")
    ok(inside.get("/v1/me"))
    end = time.monotonic() + 120
    while (status := guesser.get("/v1/me").status_code) == 401 and time.monotonic() < end:
        pass
    assert status == 429
    ok(inside.get("/v1/me"))
