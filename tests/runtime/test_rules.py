import pytest

from lineshaft import _arrays
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_definitions import documents, process
from lineshaft_runtime.library import Edition
from lineshaft_runtime.rules import Rule, Verdict

S = 10**9


class Rules:
    def __init__(self, trigger, restored=0):
        text = f"process: p\ntriggers: [{{{trigger}}}]\nsteps: []"
        [(found, _)] = process.parse(documents.parse(text, "p.yaml"))
        rule = Rule(Edition("p/1", 1, 50 * S, found), found.triggers[0])
        self.rules, self.edges, self.times, self.notices = {rule.key: rule}, {}, {}, []
        self.restored = restored * S

    def judge(self, now, *entries):
        verdict = Verdict(self.edges, self.times, {}, now * S, self.restored)
        verdict.judge(self.rules, pb.SubscribeResponse(entries=entries, caught_up=now * S))
        self.edges = {key: edge for key, edge in (self.edges | verdict.edges).items() if edge}
        self.times |= verdict.times
        self.notices += [type_ for _, type_ in verdict.notices]
        return [
            firing.variables.get("value", firing.variables.get("data"))
            for firing in verdict.firings
        ]

    def samples(self, now, values, path="a/t", **entry):
        """`values` by their time in seconds."""
        [block] = _arrays.blocks([time * S for time in values], {path: list(values.values())})
        return self.judge(now, pb.Entry(samples=[block.pack()], received=now * S, **entry))


@pytest.fixture
def hot():
    return Rules("signal: a/+, when: value > 45")


def test_fires_as_the_condition_becomes_true_for_each_signal(hot):
    assert hot.samples(105, {100: 40, 101: 46, 102: 47, 103: 40, 104: 48}) == [46, 48]
    assert hot.samples(106, {106: 49}) == []
    assert hot.samples(106, {106: 50}, path="a/other") == [50]


def test_bad_or_older_sample_neither_fires_nor_arms(hot):
    assert hot.samples(105, {100: 46, 101: None, 102: 47, 99: 10, 103: 48}) == [46]


def test_backfill_and_input_from_before_the_rule_are_ignored_without_a_word(hot):
    assert hot.samples(100, {100: 50}, backfill=True) == hot.samples(40, {40: 50}) == []
    assert hot.notices == []


@pytest.mark.parametrize(("time", "held"), [(100, 0), (200, 100 * S)], ids=["old", "clock ahead"])
def test_old_input_is_skipped_and_a_fresh_sample_that_still_holds_fires(hot, time, held):
    assert hot.samples(200, {time: 50}, held=held) == []
    assert hot.notices == ["trigger.skipped"]
    assert hot.samples(201, {201: 51}) == [51]


def test_sample_from_the_future_does_not_blind_the_rule(hot):
    hot.samples(100, {10**6: 10})
    assert hot.samples(101, {101: 50}) == [50]


def test_delay_needs_the_condition_to_hold_throughout():
    rules = Rules("signal: a/t, when: value > 45, for: 5s")
    for time, value in {100: 50, 104: 40, 105: 50, 108: None, 109: 51, 113: 52}.items():
        assert rules.samples(time, {time: value}) == []
    assert (rules.judge(114), rules.judge(120)) == ([52], [])


def test_delay_that_ran_out_long_ago_fires_nothing():
    rules = Rules("signal: a/t, when: value > 45, for: 5s")
    rules.samples(100, {100: 50})
    assert (rules.judge(4000), rules.notices) == ([], ["trigger.skipped"])


def test_condition_that_cannot_be_evaluated_is_reported(hot):
    assert (hot.samples(100, {100: "hot"}), hot.notices) == ([], ["trigger.failed"])


def test_event_trigger_filters_and_never_fires_on_what_its_own_runs_cause():
    rules = Rules("event: 'part.*', source: line1, when: data > 0")
    events = [("part.a", "line1/r", 1), ("part.a", "line10", 2), ("other", "line1", 3)]
    events += [("part.a", "line1", 0), ("part.a", "line1", 5, "services/p")]
    entries = [pb.Entry(event=new_event(*each, at=100 * S), received=100 * S) for each in events]
    assert rules.judge(100, *entries) == [1]


def test_rename_neither_fires_a_rule_again_nor_leaves_a_delay_behind():
    renamed = pb.Entry(event=new_event("device.renamed", "b", {"from": "a"}), received=101 * S)
    fired = Rules("signal: +/t, when: value > 45")
    assert fired.samples(100, {100: 50}) == [50]
    assert fired.judge(101, renamed) + fired.samples(102, {102: 51}, "b/t") == []
    for signal, expected in (("+/t", [50]), ("a/t", [])):
        waiting = Rules(f"signal: {signal}, when: value > 45, for: 5s")
        waiting.samples(100, {100: 50})
        assert waiting.judge(101, renamed) + waiting.judge(106) == expected


def test_event_from_before_a_restore_fires_nothing_however_late_it_comes():
    def entry(data, made, received, held=0):
        event = new_event("part.a", "a", data, at=made * S)
        return pb.Entry(event=event, received=received * S, held=held * S)

    rules = Rules("event: part.a", restored=100)
    old = entry("logged", 95, 95), entry("retried", 99, 101), entry("fast clock", 110, 101, 3)
    assert rules.judge(102, *old, entry("new", 101, 101)) == ["new"]
    assert rules.notices == ["trigger.skipped"]


@pytest.mark.parametrize(
    ("restored", "samples", "fired"),
    [
        (100, {99: 50, 101: 51}, []),
        (100, {99: 20, 101: 51, 102: 52, 103: 20, 104: 53}, [53]),
        (100, {101: 20, 102: 51}, [51]),
        (100, {161: 51}, [51]),
        (40, {51: 51}, [51]),  # the rule is newer than the restore
    ],
)
def test_condition_that_may_have_fired_before_a_restore_must_become_true_anew(
    restored, samples, fired
):
    rules = Rules("signal: a/t, when: value > 45", restored)
    assert [v for at in samples for v in rules.samples(at, {at: samples[at]})] == fired


def test_delay_that_was_running_in_a_backup_fires_nothing():
    rules = Rules("signal: a/t, when: value > 45, for: 5s")
    rules.samples(100, {100: 50})
    rules.restored = 110 * S
    assert rules.judge(111) + rules.samples(112, {112: 50}) + rules.judge(120) == []
