import gzip
import itertools
import json
import re
import socket
import threading
import time
from pathlib import Path

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lineshaft
from lineshaft_gateway.http.exchange import Answer
from lineshaft_gateway.http.poller import readings
from lineshaft_gateway.http.settings import HttpSettings, Signal
from lineshaft_gateway.payloads import PayloadError
from tests.harness import Backend, free_port, until
from tests.harness.backend import self_signed

ROOT = Path(__file__).parents[2]
PLAIN = {"Content-Type": "text/plain"}


def drip():
    while True:
        time.sleep(0.05)
        yield b" "


class Press(Backend):
    def __init__(self):
        super().__init__()
        self.answer, self.counter = self._answer, itertools.count()
        self.reset()

    def reset(self):
        self.routes = {
            "/status": lambda: (200, {"motor": {"rpm": next(self.counter), "on": True}}),
            "/other?key=s3cret-key": lambda: (200, {"a": 1, "b": 2}),
            "/level": lambda: (200, b" 21.5\r\n", PLAIN),
            "/config": lambda: (200, {"limit": {"high": 9, "low": 1}}, {"ETag": '"7"'}),
        }

    def _answer(self, request):
        key = request.path.removeprefix("/api")
        key = key if request.method == "GET" else f"{request.method} {key}"
        return self.routes.get(key, lambda: (200, "done"))()


@pytest.fixture(scope="module")
def running(shared, tmp_path_factory):
    certificate, tls = self_signed(tmp_path_factory.mktemp("tls"))
    with Press().start() as press, Press().start(tls) as secure:
        text = f"""
            devices:
              http/press:
                url: {press.url}
                every: 200ms
                timeout: 1500ms
                signals:
                  a: {{get: "/other?key=s3cret-key", field: a}}
                  b: {{get: "/other?key=s3cret-key", field: b}}
                  rpm: {{get: /status, field: motor.rpm, type: integer}}
                  "on": {{get: /status, field: motor.on, patch: /status, writable: true}}
                  level: {{get: /level, scale: 10, put: /level, writable: true}}
                  high: {{get: /config, field: limit.high, put: /config, writable: true}}
                  mode: {{post: "/mode/{{value}}", type: text, writable: true}}
                  lamp: {{post: /rpc, body: {{lamp: "${{value}}"}}, type: boolean}}
                operations:
                  start: {{write: {{lamp: true, mode: auto}}}}
              http/slow:
                url: {press.url}
                every: 200ms
                signals:
                  value: {{get: /slow}}
                  dated: {{get: /dated, field: value, time: ts}}
                operations:
                  cycle: {{post: /cycle}}
              http/secure:
                url: {secure.url.replace("http:", "https:")}
                ca: {certificate}
                every: 100ms
                signals: {{rpm: {{get: /status, field: motor.rpm}}}}
                operations: {{cycle: {{post: /cycle}}}}
              http/untrusted:
                url: {secure.url.replace("http:", "https:")}
                signals: {{value: {{get: /untrusted}}}}
        """
        gateway = shared.gateway(text, name="http-signals")
        yield press, secure, gateway
        assert gateway.stop() == 0
        assert "s3cret" not in gateway.output


@pytest.fixture
def press(running, plant):
    press = running[0]
    press.reset()
    until(lambda: value(plant, "a") == 1 and value(plant, "rpm") is not None)
    press.requests.clear()
    return press


def value(plant, name, device="press"):
    return next((each.value for each in plant.latest(f"http/{device}/{name}")), None)


def device(plant, name):
    return next(iter(plant.devices(f"http/{name}")), None)


def commands(press):
    return [(r.method, r.path, r.body) for r in press.requests if r.method != "GET"]


def test_signals_of_one_route_share_a_request(plant, press):
    until(lambda: len(press.to("/api/level")) >= 4)
    polls = [request.path for request in list(press.requests)]
    assert abs(polls.count("/api/status") - polls.count("/api/level")) <= 1
    until(lambda: [value(plant, name) for name in ("b", "on", "level")] == [2, True, 215])


def test_sample_has_the_time_that_the_answer_gives(plant, press):
    now = lambda: time.time_ns() // 10**6 - 1  # noqa: E731
    press.routes["/dated"] = lambda: (200, {"value": (ts := now()), "ts": ts})
    samples = lambda: plant.latest("http/slow/dated")  # noqa: E731
    until(lambda: any(each.value == each.time_ns / 10**6 for each in samples()))


@pytest.mark.parametrize(
    "answer",
    [
        lambda: (500, {"a": 1, "b": 2}),
        lambda: (302, {"a": 1, "b": 2}),
        lambda: (200, b'{"a": 1, "b'),
        lambda: (200, b"\xff\xfe"),
        lambda: (200, itertools.repeat(b" " * 65536)),
        lambda: (200, gzip.compress(b'{"a": 1}' + b" " * 2**22), {"Content-Encoding": "gzip"}),
        lambda: (200, drip()),
        lambda: None,
    ],
    ids=["500", "302", "malformed", "binary", "endless", "bomb", "dripping", "hung up"],
)
def test_failing_route_spoils_only_its_own_signals(plant, press, answer):
    since = time.time_ns()
    press.routes["/other?key=s3cret-key"] = answer
    until(lambda: value(plant, "a") is None and value(plant, "b") is None)
    rpm = value(plant, "rpm")
    until(lambda: value(plant, "rpm") > rpm)
    assert not any(plant.history("http/press/rpm", start=since).quality != "good")
    assert device(plant, "press").online


def test_route_that_hangs_does_not_slow_the_others(plant, press):
    release = threading.Event()
    press.routes["/slow"] = lambda: release.wait(30) and (200, 1)
    until(lambda: press.to("/api/slow"))
    press.requests.clear()
    until(lambda: len(press.to("/api/dated")) >= 4)
    release.set()
    assert len(press.to("/api/slow")) <= 1


def test_missing_field_spoils_only_its_signal(plant, press, running):
    press.routes["/other?key=s3cret-key"] = lambda: (200, {"b": 3})
    until(lambda: (value(plant, "a"), value(plant, "b")) == (None, 3))


def test_dead_server_is_offline_and_its_values_resume_with_it(plant, press):
    press.stop()
    until(lambda: not device(plant, "press").online and value(plant, "level") is None)
    until(lambda: "cannot connect to 127.0.0.1" in device(plant, "press").reason)
    press.start()
    until(lambda: device(plant, "press").online and value(plant, "level") == 215)


def test_server_that_accepts_and_never_answers_is_offline(plant, press):
    press.stop()
    with socket.create_server(("127.0.0.1", press.port)):
        until(lambda: "gets no answer: it timed out" in device(plant, "press").reason)
    press.start()


def test_failed_polls_do_not_cut_a_running_call_short(plant, press):
    release = threading.Event()
    press.routes["POST /cycle"] = lambda: release.wait(30) and (200, "cycled")
    until(lambda: device(plant, "slow").online and value(plant, "value", "slow") is not None)
    call = plant.submit("http/slow/cycle", {})
    until(lambda: press.to("/api/cycle"))
    press.stop_listening()
    until(lambda: value(plant, "value", "slow") is None and not device(plant, "press").online)
    release.set()
    assert call.wait(30) == "cycled"
    until(lambda: not device(plant, "slow").online)
    press.start()


def test_write_sends_the_value_the_field_or_the_whole_document(plant, press):
    until(lambda: value(plant, "high") == 9)
    for name, new in {"level": 55, "on": False, "high": 12.5, "mode": "a/b"}.items():
        plant.write(f"http/press/{name}", new)
    assert commands(press) == [
        ("PUT", "/api/level", "5.5"),
        ("PATCH", "/api/status", '{"motor":{"on":false}}'),
        ("PUT", "/api/config", '{"limit":{"high":12.5,"low":1}}'),
        ("POST", "/api/mode/a%2Fb", ""),
    ]
    assert [r.headers["If-Match"] for r in press.to("/api/config") if r.body] == ['"7"']


@pytest.mark.parametrize("body", [{"error": "busy"}, b'{"limit": {"high": 9}, "unit": "\xb0C"}'])
def test_field_is_not_written_where_the_others_cannot_be_read(plant, press, body):
    press.routes["/config"] = lambda: (200, body)
    with pytest.raises(lineshaft.CallError, match=r"failed: .*the other fields cannot be read"):
        plant.write("http/press/high", 3)
    assert commands(press) == []


def test_writes_of_one_call_do_not_look_like_repeats(plant, press):
    plant.call("http/press/start")
    [lamp], [mode] = press.to("/api/rpc"), press.to("/api/mode/auto")
    assert json.loads(lamp.body) == {"lamp": True}
    assert lamp.headers["Idempotency-Key"] != mode.headers["Idempotency-Key"]


def test_https_trusts_the_ca_and_keeps_its_connection_for_polls_only(plant, running):
    secure = running[1]
    until(lambda: "cannot be trusted" in device(plant, "untrusted").reason)
    until(lambda: device(plant, "secure").online)
    plant.call("http/secure/cycle")
    until(lambda: len(secure.to("/api/status")) >= 5)
    polled = {request.connection for request in secure.to("/api/status")}
    assert len(polled) == 1
    assert secure.to("/api/cycle")[0].connection not in polled
    assert secure.to("/api/untrusted") == []

    since, answers = time.time_ns(), iter([None])
    secure.routes["/status"] = lambda: next(answers, (200, {"motor": {"rpm": -1}}))
    until(lambda: value(plant, "rpm", "secure") == -1)
    assert not any(plant.history("http/secure/rpm", start=since).quality != "good")


def read(body, headers=None, **keys):
    answer = Answer(httpx.Response(200, headers=headers), body)
    [(_, found, _)] = readings({"a": Signal(get="/", **keys)}, answer)
    return found


def test_times_and_routes_have_their_defaults_and_limits():
    def device(routes, **keys):
        signals = {f"s{n}": {"get": f"/{n}"} for n in range(routes)}
        return HttpSettings(url="http://a", signals=signals, **keys)

    assert (device(0).every, device(1).every, device(1).timeout) == (5e9, 1e9, 30e9)
    assert [device(1, every=each).poll_seconds for each in ("1s", "9s", "1m")] == [5, 9, 30]
    assert len(device(250).signals) == 250
    with pytest.raises(ValueError, match="at most 250 routes"):
        device(251)


def test_text_stays_as_the_device_wrote_it():
    assert read(b"1.10\n", type="text") == "1.10"
    assert read(b"[idle]", PLAIN, type="text") == "[idle]"
    assert read(b'"idle"', type="text") == "idle"
    assert read(b"21 \xb0C", {"Content-Type": "text/plain; charset=ISO-8859-1"}) == "21 °C"
    assert isinstance(read(b" ", type="text"), PayloadError)


@given(
    st.binary(max_size=40)
    | st.text('{}[]":,a1e-NaN ', max_size=30).map(str.encode)
    | st.builds(lambda t: json.dumps({"a": [1], "t": t}).encode(), st.floats() | st.text()),
    st.sampled_from(["utf-8", "utf-16", "hex", "idna", "undefined", "nonsense"]),
    st.sampled_from([{}, {"type": "text"}, {"field": "a[0]", "time": "t"}]),
)
def test_any_body_gives_a_value_or_a_reason(body, charset, keys):
    found = read(body, {"Content-Type": f"text/plain; charset={charset}"}, **keys)
    assert isinstance(found, PayloadError | str | int | float | list | dict | None)


def test_example_and_printed_plant_file_work_against_the_simulator(site):
    simulator = site.launch("simulate", "http", "--port", port := free_port()).ready()
    assert "Choose another" in site.cli("simulate", "http", "--port", port, status=1).stderr
    until(lambda: "adjust" in simulator.output)
    example = (ROOT / "examples/http/plant.yaml").read_text().replace(":8080", f":{port}")
    example = example.replace("thing: ", f"thing: {ROOT}/examples/http/")
    site.up(example + simulator.output.partition("devices:\n")[2])
    plant = site.connect()
    for number, name in enumerate(["chiller", "described", "simulator"]):
        until(lambda name=name: any(15 <= s.value <= 25 for s in plant.latest(f"{name}/#")))
        plant.write(f"{name}/setpoint", number)
        assert plant.call(f"{name}/adjust", {"by": 0.5}) == number + 0.5


def test_example_in_the_manual_passes_check(site):
    text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/drivers/http.md").read_text(), re.DOTALL)
    assert ": ok" in site.cli("check", site.file(text[1]), ERP_SECRET="x").stdout
