"""One monitor, with the log and the clock played by the test."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import TypeAdapter

from lineshaft import _samples, _status
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft._times import HOUR, SECOND
from lineshaft_definitions import monitors
from lineshaft_definitions.shifts import Shifts
from lineshaft_monitor import detection, rotation
from lineshaft_monitor.hearing import Hearing
from lineshaft_monitor.roster import Roster
from lineshaft_monitor.stops import Stops
from lineshaft_monitor.watch import Output, Watch

BERLIN = ZoneInfo("Europe/Berlin")
SHIFTS = TypeAdapter(Shifts).validate_python({"Day": "06:00-22:00 mon-fri", "night": "22:00-06:00"})
TYPES = {"f": _samples.FLOAT, "i": _samples.INTEGER, "b": _samples.BOOLEAN, "U": _samples.TEXT}


def instant(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp()) * SECOND


#: A Monday, 1,000 seconds before the day shift ends.
START = instant("2026-03-02 22:00") - 1000 * SECOND


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(20, 0.5, length)


def log(columns, events=(), pace=10):
    """Entries of `pace` rows, a second apart. NaN is a bad sample, and infinity none at all."""
    entries = []
    for row in range(0, max(map(len, columns.values())), pace):
        blocks = []
        for path, column in columns.items():
            part = np.asarray(column[row : row + pace])
            type_, times = TYPES[part.dtype.kind], START + SECOND * (row + np.arange(len(part)))
            floats = part if type_ == _samples.FLOAT else np.zeros(len(part))
            status = np.where(np.isnan(floats), _status.BAD, 0).astype(np.uint32)
            block = Block.of(type_, path, times, part.astype(_samples.DTYPES[type_]), status)
            blocks += filter(len, [block.take(~np.isinf(floats))])
        received = START + (row + pace) * SECOND
        entries += (
            pb.Entry(received=received, event=new_event(*what, at=START + int(at * SECOND)))
            for at, *what in events
            if row <= at < row + pace
        )
        entries.append(pb.Entry(received=received, samples=[each.pack() for each in blocks]))
    for position, entry in enumerate(entries, 1):
        entry.position = position
    return entries


class Player:
    def __init__(self, **keys):
        settings = monitors.Monitor(**{"signals": "#"} | keys)
        self.watch, self.output = Watch("m", settings, SHIFTS, BERLIN, {}), Output()
        self.roster = Roster(self.watch.stops.signals)

    def play(self, entries, told=0):
        watch = self.watch
        for entry in entries:
            batch, switches = self.roster.gather([entry])
            for switch in switches:
                watch.stops.read(*switch)
            if entry.event.type == "device.offline":
                watch.presence(entry, online=False)
            elif entry.event.type:
                watch.hear(entry.event, entry.received, entry.position)
            for path, row in watch.newcomers(batch, self.roster).items():
                watch.admit(path, path.rpartition("/")[0], batch, row)
            watch.feed(batch, told, self.output)
            if entry.position > told and not entry.event.type:
                watch.review(entry.received, 0, 10 * SECOND, self.output)
        return self

    @property
    def raised(self):
        return [(each.path, each.kind) for each, holds in self.output.reports if holds]

    @property
    def derived(self):
        blocks = map(Block.unpack, self.output.samples)
        return sorted((s.path, s.time_ns, s.value) for b in blocks for s in b.samples())


def test_plant_file_has_the_limits_of_the_detector():
    assert (monitors.MAX_PERIOD, monitors.MAX_EVENTS) == (
        detection.MAX_PERIOD,
        detection.MAX_EVENTS,
    )


def test_bad_samples_constants_booleans_counters_and_text_raise_nothing():
    rng, rows = np.random.default_rng(1), np.arange(1500)
    columns = {
        "a/patchy": np.where((rng.random(1500) < 0.1) | (rows // 100 == 7), np.nan, noise(1500)),
        "a/broken": np.full(1500, np.nan),
        "a/lost": np.append(noise(700), np.nan),
        "a/constant": np.full(1500, 7.0),
        "a/lamp": rows // 400 % 2 == 1,
        "a/parts": np.cumsum(rng.poisson(3, 1500) * (rows // 200 != 4)),
        "a/wrapping": rows % 1024,
        "a/mode": np.where(rows < 900, "auto", "hand"),
    }
    assert Player().play(log(columns)).raised == []


@pytest.mark.parametrize(
    ("group", "other", "noticed"),
    [
        ("device", "pump/power", True),
        ("device", "motor/power", False),
        ("monitor", "motor/power", True),
        ("none", "pump/power", False),
    ],
)
def test_signals_of_a_group_are_noticed_when_they_stop_agreeing(group, other, noticed):
    load = noise(1500)
    columns = {"pump/flow": load + 0.1 * noise(1500, 1), other: load + 0.1 * noise(1500, 2)}
    columns[other][1200:] = 2 + noise(300, 3)
    raised = Player(group=group).play(log(columns)).raised
    assert {kind for _, kind in raised} == ({"disagreement"} if noticed else set())


def halting():
    """From second 1,000 on: one falls, one freezes, one falls silent, and no part is made."""
    rows = np.arange(2200)
    stopped = (rows >= 1000) & (rows < 1600)
    columns = {
        "press/force": noise(2200, 1) - 20 * stopped,
        "press/heat": np.where(stopped, 20.0, noise(2200, 2)),
        "press/speed": np.where(stopped, np.inf, noise(2200, 3)),
        "line/state": np.where(stopped, "cleaning", "running"),
    }
    events = [(at, "part.made", "press") for at in rows[~stopped][::5]]
    return columns, [*events, (1000, "line.off", "line"), (1600, "line.on", "line")]


def test_stop_that_is_not_planned_raises_each_kind_of_alarm_once_and_all_clear():
    player = Player().play(log(*halting()))
    assert {
        ("press/force", "departure"),
        ("press/heat", "frozen"),
        ("press/speed", "silent"),
        ("press", "event_rate"),
    } <= set(player.raised)
    assert [kind for _, kind in player.raised].count("silent") == 1
    assert {kind for _, kind in player.watch.standing} <= {"departure"}


@pytest.mark.parametrize(
    ("stop", "end"),
    [
        ({"signal": "line/state", "when": "value != 'running'"}, None),
        ({"from": "line.off", "until": "line.on", "source": "line"}, None),
        ({"outside": "day"}, 1600),
    ],
)
def test_planned_stop_raises_nothing_and_a_fault_after_it_does(stop, end):
    columns, events = halting()
    columns["press/force"][2100:] += 15
    player = Player(stop=stop).play(log({p: each[:end] for p, each in columns.items()}, events))
    assert player.raised == ([] if end else [("press/force", "departure")])


def test_shifts_go_by_the_clock_on_the_wall_and_a_stop_lasts_while_the_machine_settles():
    def stopped(stop, *moments):
        times = np.array([instant(each) for each in moments])
        return (times < Stops([monitors.Stop(**stop)], SHIFTS, BERLIN).until(times)).tolist()

    # The clocks go forward on Sunday, 29 March.
    edges = "27 21:59", "27 22:00", "29 12:00", "30 05:59", "30 06:00", "30 06:10"
    edges = [f"2026-03-{each}" for each in edges]
    assert stopped({"outside": "day"}, *edges) == [0, 1, 1, 1, 0, 0]
    assert stopped({"outside": "day", "settle": "10m"}, *edges) == [0, 1, 1, 1, 1, 0]
    both = {"outside": ["day", "night"], "settle": "1m"}
    assert stopped(both, *edges, "2026-03-30 00:00") == [0, 0, 1, 0, 0, 0, 0]


def test_only_a_signal_that_is_sent_whether_it_changes_or_not_can_be_silent():
    rng = np.random.default_rng(2)
    columns = {
        "a/polled": noise(600),
        "a/steady": np.full(600, 7.0),
        "a/lamp": np.zeros(600, bool),
        "a/each_part": np.arange(600),
        "a/deadband": np.cumsum(rng.choice([-1, 1], 600) * rng.uniform(0.5, 1, 600)),
        "a/now_and_then": np.where(rng.random(600) < 0.2, noise(600), np.inf),
        "gone/polled": noise(600, 1),
        "clock/tick": np.zeros(1200),
    }
    player = Player().play(log(columns, [(605, "device.offline", "gone")], pace=5))
    silent = {path for path, kind in player.raised if kind == "silent"}
    assert silent == {"a/polled", "a/steady", "a/lamp"}
    assert "silent" not in {kind for _, kind in Player(silence=False).play(log(columns)).raised}


def test_no_silence_counts_while_an_outbox_drains_or_just_after_the_monitor_was_deaf():
    hearing, least = Hearing(), 3 * SECOND

    def heard(*seconds):
        return [hearing.caught_up(START + each * SECOND, least) for each in seconds]

    well, unsure = (0, START), (0, None)
    assert heard(0, 1, 61, 63, 65) == [well, well, (60 * SECOND, None), unsure, well]
    hearing.note(pb.Entry(received=START + 66 * SECOND, held=HOUR))
    assert heard(66, 68, 70) == [unsure, unsure, well]


def test_known_event_acts_on_its_own_device_unless_it_names_a_source():
    def cued(events):
        player = Player(events=events)
        columns = {path: noise(30) for path in ("oven1/t", "oven2/t")}
        members = player.play(log(columns, [(15, "door.opened", "oven1/door")])).watch.members
        return [p for p, n in members.numbers.items() if members.records["cued"][n, 0] > START]

    assert cued("door.*") == ["oven1/t"]
    assert cued({"type": "door.opened", "source": "oven1"}) == ["oven1/t", "oven2/t"]
    assert cued({"type": "door.opened", "source": "oven2"}) == []


def test_thinning_keeps_a_sample_in_each_interval_and_the_peaks():
    values = noise(1000)
    values[777] += 15
    entries = log({"a/t": values})
    everything, thinned = (Player(publish=each).play(entries).derived for each in ("all", "1m"))
    assert set(thinned) < set(everything)
    assert 4 * 12 <= len(thinned) < 4 * 50
    assert START + 777 * SECOND in {time for _, time, _ in thinned}


def test_sample_from_the_future_blinds_nothing():
    values = noise(700)
    values[650:] += 15
    entries = log({"a/t": values})
    for index, ahead in ((40, 10**6), (45, 600)):
        late = np.frombuffer(entries[index].samples[0].times, np.int64) + ahead * SECOND
        entries[index].samples[0].times = late.tobytes()
    assert Player().play(entries).raised == [("a/t", "departure")]


def test_word_of_a_stop_from_the_far_future_hides_no_later_one():
    stops = [{"signal": "a/off", "when": "value"}, {"from": "line.off", "until": "line.on"}]
    entries = log({"a/off": np.arange(20) >= 15}, [(5, "line.on", "a"), (12, "line.off", "a")])
    entries[0].event.time += 24 * HOUR
    entries[1].samples[0].times = (START + 24 * HOUR + np.arange(10)).tobytes()
    for stop in stops:
        assert Player(stop=stop).play(entries).watch.stops.at(START + HOUR) > START + HOUR


@pytest.mark.parametrize("crash", [70, 140, 205])
def test_crash_in_the_middle_of_a_round_of_saves_changes_nothing(monkeypatch, crash):
    monkeypatch.setattr(rotation, "_BYTES", 1500)
    columns, events = halting()
    columns |= {f"motor{n}/t": noise(1500, n) + 15 * (np.arange(1500) > 200 * n) for n in (3, 4, 6)}
    keys = {"stop": {"from": "line.off", "until": "line.on"}, "events": "part.made"}
    entries = log(
        {path: each[:1200] for path, each in columns.items()}, events[:-2:2] + events[-2:]
    )
    first, turns, saved = Player(**keys), rotation.Rotation(0), {}
    for entry in entries[:crash]:
        first.play([entry])
        saved |= turns.next({"m": first.watch}, entry.position, entry.position / 2)
    assert 0 < turns.position < crash

    second = Player(**keys)
    for (_, group), state in saved.items():
        second.watch.restore(group, state)
    second.watch.standing, second.output = first.watch.standing, first.output
    second.play(entries[turns.position :], told=crash)
    whole = Player(**keys).play(entries)
    assert len(whole.raised) >= 2
    assert (second.output.reports, second.derived) == (whole.output.reports, whole.derived)


def test_renamed_signals_keep_what_was_learnt_and_a_damaged_state_is_learnt_anew():
    values = noise(700)
    values[605:] += 15
    before, after = log({"old/t": values})[:60], log({"new/t": values})[60:]
    player = Player().play(before)
    state = player.watch.dump("old\n0", 60)
    player.watch.follow(lambda path: path.replace("old", "new"), 61, 60)
    assert player.play(after).raised == [("new/t", "departure")]
    for damaged in (b"", state[:50], state[:-9]):
        player.watch.restore("old\n0", damaged)
    assert list(player.watch.members.numbers) == ["new/t"]
