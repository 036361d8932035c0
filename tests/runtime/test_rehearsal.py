import json
import re
import textwrap
from datetime import UTC

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lineshaft
from lineshaft import _status, _times
from lineshaft import v1 as pb
from lineshaft._blocking import finish
from lineshaft._model import new_event, word
from lineshaft._samples import FLOAT, TEXT, Block
from lineshaft_cli.options import ask, stream
from lineshaft_runtime.library import Edition
from lineshaft_runtime.rehearsal import archive
from lineshaft_runtime.rehearsal.timeline import Timeline
from lineshaft_runtime.rules import Rule, Verdict
from tests.harness import until
from tests.runtime.driver import parse

S = _times.SECOND
#: The test's history begins here, long before any rule existed.
T = _times.instant("2025-03-29T00:00:00Z", None)


class Past:
    """Times are seconds from T, and "LINE" stands for the test's own."""

    def __init__(self, plant, line):
        self.plant, self.line, self.warnings = plant, line, []

    def samples(self, name, values):
        self.plant.publish(f"{self.line}/{name}", [T + at * S for at in values], [*values.values()])

    def events(self, *events):
        made = [
            new_event(f"{self.line}.{type}", self.line, data, at=T + at * S)
            for at, type, data in events
        ]
        finish(self.plant._twin._publisher.publish(events=made))

    def text(self, triggers, steps="[]"):
        text = f"process: LINE\ntriggers: [{triggers}]\nsteps: {textwrap.dedent(steps)}"
        return text.replace("LINE", self.line)

    def rehearse(self, triggers, steps="[]", start=0, end=1000, **more):
        times = {"start": T + start * S, "end": T + end * S}
        request = pb.RehearseRequest(text=self.text(triggers, steps), **times, **more)
        parts = list(stream(self.plant, request, pb.RehearseResponse))
        self.warnings = [warning for part in parts for warning in part.warnings]
        return [firing for part in parts for firing in part.firings]

    def story(self, firing):
        done = [
            (second(each.time), f"{each.kind} {each.target}".replace(self.line, "LINE"))
            for each in firing.actions
        ]
        return [*done, (second(firing.ended), word(pb.RehearsedOutcome, firing.outcome))]


def second(time):
    return (time - T) / S


def times(firings):
    return [second(each.time) for each in firings]


@pytest.fixture
def past(plant, line):
    return Past(plant, line)


HOT = "{signal: LINE/+, when: value > 45}"


def test_command_lists_what_would_have_been_done_and_does_nothing(shared, plant, past, machine):
    line = past.line
    csv = "time,t\n2025-03-29T01:00:01,40\n2025-03-29T01:00:02,50\n2025-03-29T01:00:03,51\n"
    shared.cli("import", shared.file(csv, f"{line}.csv"), "--device", f"{line}/oven")
    steps = f"""
        - {{call: {machine.path}/do, with: {{what: "${{value}}"}}}}
        - {{emit: LINE.hot}}
        - {{wait: 5s}}
        - {{notify: hot, webhook: "https://chat.example/s3cret"}}
    """
    file = shared.file(past.text("{signal: LINE/oven/t, when: value > 45}", steps))
    shown = shared.cli("process", "rehearse", file, "--from", "2025-03-29", "--to", "2025-03-30")
    assert shown.stdout.replace(line, "LINE").splitlines()[2:] == [
        '  call LINE/machine/do {"what": 50.0}',
        "  emit LINE.hot",
        '  at 2025-03-29T01:00:07+01:00: notify https://chat.example {"text": "hot"}',
        "  at 2025-03-29T01:00:07+01:00: would succeed",
    ]
    assert "1 firing over 3 samples" in shown.stderr
    for text in (file.read_text(), file.read_text().replace("45", "99")):
        files = [{"name": "p.yaml", "text": text}]
        ask(plant, pb.PushProcessesRequest(files=files), pb.PushProcessesResponse)
    shared.cli("process", "disable", line)
    [row] = shared.json("process", "rehearse", line, "--version", 1)
    assert (row["time"], row["cause"]["value"]) == ("2025-03-29T01:00:02+01:00", 50)
    assert not ask(plant, pb.ListRunsRequest(process=line), pb.ListRunsResponse).runs
    assert machine.calls == plant.calls(machine.path) == []
    assert not list(plant.events(f"services/{line}", types=[f"{line}.*", "process.started"]))


def test_samples_events_and_schedules_come_in_order_of_time(past):
    past.samples("a", {1: 40, 30: 50, 130: 40, 140: 50})
    past.samples("b", {20: 46.5, 70: 40.0, 1000: 50.0})
    past.events((100, "go", 2), (10, "go", 1), (50, "go", 0))
    more = "{event: LINE.go, when: data > 0}, {cron: '0-2 1 * * *'}"
    assert times(past.rehearse(f"{HOT}, {more}")) == [0, 10, 20, 30, 60, 100, 120, 140]
    assert times(past.rehearse(f"{HOT}, {more}", limit=2)) == [0, 10]
    assert "The next is at 2025-03-29T01:00:20+01:00" in past.warnings[0]


def test_condition_that_held_before_the_start_is_no_new_edge_but_its_delay_ends(past):
    past.samples("t", {0: 50, 20: 51, 30: 40, 40: 52})
    assert times(past.rehearse(HOT, start=10)) == [40]
    assert times(past.rehearse(HOT.replace("}", ", for: 15s}"), start=10)) == [15, 55]
    assert times(past.rehearse(HOT.replace("}", ", for: 15s}"), start=16)) == [55]


def test_latest_is_the_value_as_of_then(past):
    past.samples("t", {1: 50, 10: 50, 20: 50, 30: 50})
    past.samples("limit", {5: 60, 20: 45, 25: 46, 99: 0})
    steps = """[{wait: 6s}, {write: a/b, value: "${latest('LINE/limit')}"}]"""
    [firing] = past.rehearse("{signal: LINE/t, when: value > latest('LINE/limit')}", steps)
    assert (second(firing.time), firing.actions[0].arguments_json) == (20, '{"value": 46}')
    [warning] = past.warnings
    assert re.fullmatch(r".*01:00:01\S* trigger.failed: .*/limit had no value yet.", warning)


@pytest.mark.parametrize(
    ("steps", "story", "words"),
    [
        (
            "[{call: a/b, as: x, undo: {call: a/c, with: {x: '${x}'}}}, {run: child}, {task: t}]",
            [(0, "call a/b"), (0, "run child"), (0, "task operator"), (0, "succeeded")],
            "",
        ),
        (
            "[{call: a/b, as: x}, {emit: e}, {if: x == null, then: {call: a/c}}]",
            [(0, "call a/b"), (0, "emit e"), (0, "unknown")],
            'needs "x", the result of step 1',
        ),
        (
            "[{call: a/b, undo: {call: a/back}}, {fail: jam}]",
            [(0, "call a/b"), (0, "call a/back"), (0, "failed")],
            "jam",
        ),
        (
            "[{hold: {type: arm}, as: arm, do: {call: '${arm}/go'}}]",
            [(0, "hold <any arm>"), (0, "call <any arm>/go"), (0, "succeeded")],
            "",
        ),
        (
            "[{wait: 8s}, {receive: LINE.ack, when: data.n == 7}, {receive: LINE.ack}]",
            [(8, "receive LINE.ack"), (9, "receive LINE.ack"), (9, "succeeded")],
            "",
        ),
        (
            "[{emit: own}, {receive: own}]",
            [(0, "emit own"), (0, "receive own"), (0, "succeeded")],
            "",
        ),
        ("[{receive: LINE.ack, timeout: 2s}]", [(2, "failed")], "timed out after 2s"),
        ("[{receive: LINE.ack, when: data.n == 1}]", [(0, "unknown")], "history has no answer"),
        (
            "[{call: a/b}, {receive: LINE.reply, timeout: 2s}]",
            [(0, "call a/b"), (0, "unknown")],
            "history has no answer",
        ),
        ("[{while: true, do: {set: {a: 1}}}]", [(0, "unknown")], "more steps than"),
    ],
)
def test_run_is_followed_as_far_as_history_tells_and_no_further(past, steps, story, words):
    past.events((-1, "ack", {"n": 1}), (0, "go", 0), (5, "ack", {"n": 7}), (9, "ack", {"n": 8}))
    [firing] = past.rehearse("{event: LINE.go}", steps)
    assert past.story(firing) == story
    assert words in firing.reason


@pytest.mark.parametrize(
    ("policy", "ends"),
    [
        ("start", [(10, "succeeded"), (14, "succeeded"), (40, "succeeded")]),
        ("skip", [(10, "succeeded"), (4, "skipped"), (40, "succeeded")]),
        ("queue", [(10, "succeeded"), (20, "succeeded"), (40, "succeeded")]),
        ("replace", [(4, "replaced"), (14, "succeeded"), (40, "succeeded")]),
    ],
)
def test_if_running_is_honoured_as_far_as_it_is_known(past, policy, ends):
    past.events((0, "go", 0), (4, "go", 0), (30, "go", 0))
    trigger = f"{{event: LINE.go, if_running: {policy}}}"
    firings = past.rehearse(trigger, "[{wait: 10s}, {call: a/b}]")
    assert [past.story(each)[-1] for each in firings] == ends
    assert [len(each.actions) for each in firings] == [end == "succeeded" for _, end in ends]
    assert not any(each.doubt for each in firings)
    doubts = [bool(each.doubt) for each in past.rehearse(trigger, "[{task: look}]")]
    assert doubts == [False, policy != "start", policy != "start"]


def test_rehearsal_that_can_show_nothing_says_why(past, plant):
    assert past.rehearse("{signal: LINE/tpyo, when: value}, {event: LINE.none}") == []
    assert [each.split(" ")[4] for each in past.warnings] == ["sample", "event"]
    for request, words in [
        (pb.RehearseRequest(text=past.text("")), "has no triggers"),
        (pb.RehearseRequest(text=past.text("{cron: '@daily'}")), "Give a start"),
        (pb.RehearseRequest(text=past.text(HOT), start=2, end=1), "starts before it ends"),
        (pb.RehearseRequest(name="no-such"), "no process"),
    ]:
        with pytest.raises(lineshaft.LineshaftError, match=words):
            list(stream(plant, request, pb.RehearseResponse))


def test_rehearsals_are_limited_and_end_when_their_clients_leave(shared, past, plant):
    # It fires at once, and then works through years of seconds.
    text = past.text("{cron: '* * * * * *', when: \"time < '2025-03-29T01:00:01'\"}")
    endless = pb.RehearseRequest(text=text, start=T, end=_times.LATEST)

    def is_full():
        try:
            past.rehearse(HOT)
        except lineshaft.FullError:
            return True
        return False

    with shared.connect() as other:
        streams = [stream(other, endless, pb.RehearseResponse) for _ in range(2)]
        assert all(next(each).firings for each in streams)
        assert is_full()
        for each in streams:
            each.close()
    until(lambda: not is_full())


def test_windows_are_cut_to_fit_and_lose_nothing(past, plant, monkeypatch):
    monkeypatch.setattr(archive, "WINDOW_BYTES", 4000)
    monkeypatch.setattr(archive, "_READING_BYTES", 0)
    for name in "abc":
        past.samples(name, {at: float(at) for at in [*range(200), 10**6]})
    past.events(*((at, "e", at) for at in range(19, -1, -1)))
    store = archive.Archive(lambda *asked: stream(plant, *asked), T + 10**7 * S)
    signals = [f"{past.line}/#", f"{past.line}/a"]
    windows = list(store.windows(signals, [f"{past.line}.e"], _times.EARLIEST, store.now))
    assert sum(len(block) for each in windows for block in each.blocks) == 3 * 201
    assert [json.loads(e.data_json) for each in windows for e in each.events] == list(range(20))
    assert max(sum(map(len, each.blocks)) for each in windows) < 300
    assert [store.latest(signals[1], T + at * S)[0] for at in (7, 500, 3)] == [7, 199, 3]


VALUES = st.lists(st.sampled_from([None, 0, 1, 2, 2.5, 3, 4, 1e300]), min_size=1, max_size=20)
CONDITIONS = [
    "value > 2",
    "1 <= value < 3 and value != 2.5",
    "6 / (value - 1) < 3",
    "value",
    "value % 2 == 0 or '7' in time",
    "value * value > 5 or quality != 'good'",
    "abs(value - latest('a/n')) >= max(1, -value + 2)",
    "latest('a/mode') == 'm1' and value > 1 or latest('a/n') and value < 1",
]


def series(path, values, every):
    status = np.array([_status.BAD * (each is None) for each in values], np.uint32)
    type_, column = FLOAT, np.array(values, float)
    if path == "a/mode":
        type_, column = TEXT, np.array([f"m{bool(each):d}" for each in values], object)
    return Block.of(type_, path, T + (1 + np.arange(len(values))) * every, column, status)


@settings(max_examples=120)
@given(VALUES, VALUES, st.sampled_from(CONDITIONS), st.sampled_from([0, 1500, 3000]), st.data())
def test_rehearsal_fires_as_the_live_rule_does_on_every_sample(values, others, when, delay, data):
    trigger = f'{{signal: a/t, when: "{when}", for: {delay}ms}}'
    process, end = parse(f"process: p\ntriggers: {trigger}\nsteps: []"), T + (len(values) + 1) * S
    stored = {"a/t": series("a/t", values, S)}
    stored |= {path: series(path, others, 2 * S) for path in ("a/n", "a/mode")}
    size = data.draw(st.integers(1, 20))

    def fetch(request, response):
        block = stored[request.path]
        block = block.take((request.start <= block.times) & (block.times < (request.end or end)))
        block = block.take(slice(-request.last, None))
        for first in range(0, len(block), size):
            yield response(samples=block.take(slice(first, first + size)).pack())

    rule = Rule(Edition("", 1, 0, process), process.triggers[0])
    live, expected = Verdict({}, {}, {}, 0), []
    for live.now in range(T, end, S // 2):
        for path, block in stored.items():
            value = [None, *(s.value for s in block.samples() if s.time_ns <= live.now)][-1]
            live.readings[path] = value, "bad" * (value is None)
        row = stored["a/t"].take(stored["a/t"].times == live.now)
        entries = [pb.Entry(samples=[row.pack()], received=live.now)] * len(row)
        live.judge({rule.key: rule}, pb.SubscribeResponse(entries=entries, caught_up=live.now))
        expected += [(live.now, live.firings.pop().variables) for _ in range(len(live.firings))]
    timeline = Timeline(process, archive.Archive(fetch, end), UTC, lambda: None)
    assert [(at, f.variables) for at, f in filter(None, timeline.firings(T, end))] == expected
