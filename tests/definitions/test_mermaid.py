"""Drawings, read back by a strict reader of the few forms of Mermaid that they use."""

import html
import itertools
import json
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lineshaft_definitions import mermaid
from lineshaft_definitions.diagrams import Progress, draw
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import KINDS


def decoded(label):
    named = re.sub(r"#(\w+);", lambda m: f"&{'#' * m[1].isdigit()}{m[1]};", label)
    return html.unescape(named.replace("<br>", "\n"))


class Picture:
    """Nodes and frames go by the first line of their label."""

    def __init__(self, text):
        self.labels, self.frames, self.styles, self.edges = [], {}, {}, []
        names, around = {}, []
        first, *lines = (line.strip() for line in text.splitlines())
        assert first == "flowchart TB"
        for line in lines:
            if found := re.fullmatch(r'(subgraph )?(n\d+)[\[({/]+"([^"]+)"[\])}/\\]+', line):
                self.labels.append(decoded(found[3]))
                names[found[2]] = name = self.labels[-1].split("\n")[0]
                self.frames[name] = list(around)
                around += [name] * bool(found[1])
            elif found := re.fullmatch(r'(n\d+) (-->|-\.->)(?:\|"([^"|]+)"\|)? (n\d+)', line):
                arrow = {"-->": "->", "-.->": "..>"}[found[2]]
                self.edges.append(f"{names[found[1]]} {found[3] or ''}{arrow} {names[found[4]]}")
            elif found := re.fullmatch(r"class ([n\d,]+) (\w+)", line):
                self.styles |= {names[id]: found[2] for id in found[1].split(",")}
            elif line == "end":
                around.pop()
            else:
                assert re.fullmatch(r"direction TB|classDef \w+ [\w:#,-]+", line)
        assert not around
        assert len(self.edges) <= 500
        assert len(text.encode("utf-16-le")) <= 2 * 50_000


def picture(*steps, progress=None, **keys):
    keys = keys if keys.keys() & {"net", "rules", "reactions"} else {"steps": list(steps), **keys}
    return Picture(draw(Process.model_validate({"process": "p", **keys}), progress=progress))


def call(name, **keys):
    return {"call": name, **keys}


BODIES = {
    "steps": lambda do: {"steps": do},
    "reactions": lambda do: {"reactions": [{"event": "go", "do": do}]},
    "rules": lambda do: {"rules": [{"when": "true", "do": do}]},
    "net": lambda do: {"net": {"places": {"a": 1}, "transitions": {"t": {"from": "a", "do": do}}}},
}
CAPTIONS = [
    (
        call("move", on={"type": "arm", "tags": ["east"]}, retry=3, timeout="5s", **{"as": "at"}),
        "call move\non any arm (east)\nas at\nretry 3\ntimeout 5s",
    ),
    ({"write": "a/lamp", "value": True, "label": "Light"}, "Light\nwrite a/lamp = true"),
    ({"run": "child"}, "run child"),
    ({"emit": "a.b"}, "emit a.b"),
    ({"receive": "a.*", "when": "data.n > 1"}, "receive a.*\nwhen data.n > 1"),
    (
        {"task": "Look", "due": "2h", "escalate": "lead"},
        "task Look\nfor operator\ndue in 2h, then for lead",
    ),
    ({"notify": "Hot", "webhook": "https://chat.example/secret"}, "notify Hot\nby webhook"),
    ({"wait": "2s"}, "wait 2s"),
    ({"set": {"a": 1, "b": "${a}"}}, "set a = 1\nset b = ${a}"),
    ({"abort": "other", "undo": True}, "abort other and undo it"),
    ({"fail": "no room"}, "fail no room"),
    ({"if": "a", "then": []}, "if a"),
    ({"while": "a", "do": []}, "while a"),
    ({"for_each": "x", "in": [1, 2], "do": []}, "for each x in [1, 2]"),
    ({"hold": "a/arm", "as": "it", "do": []}, "hold a/arm as it"),
    ({"parallel": []}, "parallel"),
    ({"race": [{"wait": "1s"}]}, "race"),
    ({"try": [], "catch": []}, "try"),
    *((make([]), kind) for kind, make in BODIES.items()),
]


def test_every_kind_of_step_says_what_it_does():
    assert {key for step, _ in CAPTIONS for key in step} >= KINDS.keys()
    for step, caption in CAPTIONS:
        assert picture(step).labels[1] == caption


def test_edges_follow_the_flow_and_undo_and_catch_lie_beside_it():
    found = picture(
        call("a", undo=call("back")),
        {"if": "x", "then": {"fail": "no"}},
        {"while": "y", "do": call("b")},
        {"race": [call("c"), call("d")]},
        {"try": call("e"), "catch": call("f")},
        triggers={"signal": "s/t", "when": "value > 1"},
    )
    assert found.edges == [
        *("signal s/t ..> p", "p -> call a", "call a undo..> call back", "call a -> if x"),
        *("if x yes-> fail no", "if x no-> while y", "while y yes-> call b", "call b -> while y"),
        *("while y no-> race", "race -> call c", "race -> call d", "call c -> first"),
        *("call d -> first", "first -> try", "try catch..> call f", "try -> done"),
        "call f -> done",
    ]


@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(BODIES, repeat=2)))
def test_each_body_is_a_frame_inside_each_other(outer, inner):
    frames = picture(BODIES[outer]([BODIES[inner]([call("core")])])).frames["call core"]
    assert [each for each in frames if each != "t"] == [outer, inner]


def test_net_shows_its_first_tokens_and_a_run_its_states_and_present_tokens():
    net = {
        "places": {"in": 12, "arm": 1, "out": 0},
        "transitions": {
            "pack": {
                "from": {"in": 6, "arm": 1},
                "to": ["out", "arm"],
                "do": [call("a"), call("b"), call("c")],
            }
        },
    }
    drawn = picture(net=net)
    assert {"in\n● 12", "arm\n●", "out"} <= set(drawn.labels)
    assert {"in 6-> pack", "arm -> pack", "pack -> out", "pack -> arm"} <= set(drawn.edges)
    at = ("net", "transitions", "pack")
    states = {(): "running", at: "running", (*at, "do", 0): "succeeded", (*at, "do", 1): "running"}
    run = picture(net=net, progress=Progress("running", states, {(): {"out": 1}}))
    assert {"in", "arm", "out\n●", "call a\n(succeeded)", "call c"} <= set(run.labels)
    assert [run.styles.get(f"call {name}") for name in "abc"] == ["succeeded", "running", None]


SIGNS = [*"\"'`*_\\|[](){}<>&#;%$:@-.\n a1", "end", "<b>", "#35;", "direction LR", "fa:fa-x", "温"]


@given(st.lists(st.sampled_from(SIGNS), min_size=1, max_size=8).map("".join).filter(str.strip))
@example('%%{init: {"theme": "dark"}}%%')
def test_any_label_stays_text(label):
    assert picture(call("a", label=label)).labels[1] == " ".join(label.split()) + "\ncall a"
    bare = re.sub(r"#\w+;", "?", mermaid.escaped(label))
    assert not re.search(r"""["#%&;<>`*\\|\[\]]|\$\$|:\S|direction\s|^-""", bare)


def test_mermaids_own_stand_ins_for_entities_do_not_come_through():
    assert not re.search("\ufb02°|¶ß", mermaid.escaped("\ufb02°°60¶ß"))


def test_schedule_and_tokens_are_drawn_also_for_a_terminal_without_unicode():
    net = {"places": {"süd": 2}, "transitions": {}}
    found = Process.model_validate({"process": "p", "triggers": {"cron": "30 2 * * *"}, "net": net})
    text = mermaid.within(draw(found), "ascii")
    assert text.isascii()
    assert {"cron 30 2 * * *", "süd\n●●"} <= set(Picture(text).labels)


def test_long_list_is_folded_around_where_the_run_is():
    steps = [call(f"a/b{n}") for n in range(2000)]
    found = picture(*steps, progress=Progress("running", {("steps", 1500): "running"}))
    assert "call a/b1499 -> call a/b1500" in found.edges
    gaps = [int(each.split()[1].replace(",", "")) for each in found.labels if "more" in each]
    assert len(gaps) == 2
    assert sum(gaps) + sum(each.startswith("call") for each in found.labels) == 2000


def test_large_process_keeps_its_top_level_and_opens_the_part_that_runs():
    steps = [{"label": f"part {n}", "steps": [call(f"a{n}/b")] * 30} for n in range(40)]
    found = picture(*steps, progress=Progress("running", {("steps", 7, "steps", 3): "running"}))
    assert found.labels.count("part 39\n… not shown") == 1
    assert sum(each.startswith("call a7/b") for each in found.labels) == 30


def test_wide_nets_and_long_labels_stay_within_the_limits_of_mermaid():
    places = {f"p{n}": 1 for n in range(600)}
    transitions = {f"t{n}": {"from": list(places), "to": f"p{n}"} for n in range(5)}
    assert "t4 -> p4" in picture(net={"places": places, "transitions": transitions}).edges
    assert "… 800 more branches" in picture({"parallel": [call("a")] * 1000}).labels
    assert len(picture(*[call("a", label=json.dumps("<😀>") * 30)] * 300).labels) > 50
