import json

import pytest

from lineshaft import FileError
from lineshaft_cli.checking import MAX_STATES
from lineshaft_definitions import markup
from lineshaft_definitions.nets import pnml
from tests.conftest import DATA

PUBLIC = DATA / "pnml" / "expected.json"
EXPECTED = json.loads(PUBLIC.read_text()) if PUBLIC.exists() else {}


@pytest.mark.skipif(not EXPECTED, reason="the public nets are absent")
@pytest.mark.parametrize("name", EXPECTED)
def test_public_net_has_its_published_figures(name):
    root, expected = markup.read(PUBLIC.parent / name), EXPECTED[name]
    findings = pnml.examine(root, name, MAX_STATES)
    found = findings.nets[0].data()
    figures = (expected["stated"] or {}) | expected.get("computed_ours", {})
    drawn = expected["xml_counts_ours"]
    assert (found["places"], found["transitions"]) == (drawn["place"], drawn["transition"])
    if str(figures["states"]).startswith(">"):
        assert found["states"] > int(figures.pop("states")[1:])
    found["ReachabilityDeadlock"] = bool(found["deadlocks"])
    found["QuasiLiveness"] = not found["dead_transitions"]
    found["OneSafe"] = found["max_token_in_place"] == 1
    found["sound"] = not findings.errors
    compared = figures.keys() - {"Liveness", "StableMarking", "why"}
    assert {key: found[key] for key in compared} == {key: figures[key] for key in compared}
    faulty = ("Philosophers", "DrinkVending", "Insurance", "Unbounded")
    assert bool(findings.errors) == any(word in name for word in faulty)
    assert found["ReachabilityDeadlock"] == ("Philosophers" in name)


def place(id, tokens=0, more=""):
    return f'<place id="{id}"><initialMarking><text>{tokens}</text></initialMarking>{more}</place>'


def step(id, *ends):
    """A transition from the first place to the others."""
    return f'<transition id="{id}"/>' + arc(ends[0], id) + "".join(arc(id, e) for e in ends[1:])


def arc(source, target, more=""):
    return f'<arc source="{source}" target="{target}">{more}</arc>'


def examined(*parts, type="ptnet"):
    text = f'<pnml>\n<net id="n" type="{type}">\n' + "\n".join(parts) + "</net></pnml>"
    return pnml.examine(markup.parse(text.encode(), "f"), "f", 1000)


def facts(*parts):
    findings = examined(*parts)
    return findings.nets[0].data() | {"errors": findings.errors, "warnings": findings.warnings}


A, B, T = place("a", 6), place("b"), '<transition id="t"/>'


@pytest.mark.parametrize(
    "weight",
    [
        "<inscription><text> 2 </text></inscription>",
        "<inscription><value>2</value></inscription>",
        "<inscription><value>Default,2</value></inscription><type value='normal'/>",
        "<inscription><value>Default,2,Red,0</value></inscription>",
        "<inscription>2</inscription><arctype><text>normal</text></arctype>",
    ],
)
def test_weight_is_read_in_every_spelling(weight):
    assert facts(A, B, T, arc("a", "t", weight), arc("t", "b"))["states"] == 4


@pytest.mark.parametrize(
    ("parts", "states"),
    [
        ((B, arc("a", "t")), 4),
        ((place("b", 0, "<capacity><value>2</value></capacity>"),), 3),
        ((place("b", 0, "<capacity><value>0</value></capacity>"),), 7),
        ((place("b", 1, "<capacity><value>1</value></capacity>"), arc("b", "t")), 7),
        ((B, arc("b", "t", '<type value="inhibitor"/>')), 2),
        ((B, arc("b", "t", "<arctype><text>inhibitor</text></arctype>")), 2),
        ((B, '<arc source="b" target="t" type="inhibitor" weight="3"/>'), 4),
        ((B, '<inhibitorArc source="b" target="t"/>'), 2),
        ((B, place("c", 1), arc("c", "t", '<type value="test"/>')), 7),
        ((B, place("c", 0), arc("c", "t", '<type value="test"/>')), 1),
    ],
)
def test_capacities_and_special_arcs_count(parts, states):
    assert facts(A, T, arc("a", "t"), arc("t", "b"), *parts)["states"] == states


def test_pages_and_references_make_one_net():
    found = facts(
        f'<page id="1">{place("a", 1)}<referenceTransition id="rt" ref="t"/>{arc("a", "rt")}',
        f'<page id="2">{T}<referencePlace id="r1" ref="r2"/>{arc("t", "r1")}</page></page>',
        f'<page id="3">{B}<referencePlace id="r2" ref="b"/></page>',
    )
    assert (found["places"], found["states"], found["errors"]) == (2, 2, [])


def test_page_of_a_woped_sub_process_takes_the_place_of_its_transition():
    inner = place("a") + place("m") + B + step("t1", "a", "m") + step("t2", "m", "b")
    page = f'<page id="sub1"><net>{inner}</net></page>'
    found = facts(page, place("a", 1), B, step("sub1", "a", "b"))
    assert (found["states"], found["edges"], found["errors"]) == (3, 2, [])


def test_final_marking_decides_what_is_an_end():
    def ending_in(name, count=1):
        entries = f'<place idref="{name}"><text>{count}</text></place>'
        final = f"<finalmarkings><marking>{entries}</marking></finalmarkings>"
        return facts(place("a", 1), B, place("c"), step("t", "a", "b"), step("u", "a", "c"), final)

    assert ending_in("b")["deadlocks"] == [{"marking": {"c": 1}, "way": ["u"]}]
    assert ending_in("b", 0)["errors"] == []


def test_workflow_must_end_with_one_token():
    start = place("a", 1), B, place("c"), place("e"), step("t", "a", "b", "c")
    found = facts(*start, step("u", "b", "e"), step("v", "c", "e"))
    assert (found["deadlocks"], found["left_behind"][0]["marking"]) == ([], {"e": 2})
    assert "left behind" in found["errors"][0]
    endless = facts(*start, step("u", "b", "b"), step("v", "c", "e"))
    assert endless["errors"] == ["f:2: this workflow never comes to an end."]


def test_names_label_the_way_and_ids_tell_twins_apart():
    def named(id):
        return f'<transition id="{id}"><name><text>pick\n up</text></name></transition>'

    found = facts(place("a", 1), B, named("t"), named("u"), arc("a", "t"), arc("b", "u"))
    assert found["deadlocks"] == [{"marking": {}, "way": ["pick up (t)"]}]
    assert found["errors"][1] == 'f:7: dead transition "pick up (u)": it can never fire.'


def test_priorities_are_named_as_left_out():
    urgent = '<transition id="u"><priority><value>2</value></priority></transition>'
    [warning] = facts(A, step("t", "a", "a"), urgent)["warnings"]
    assert "priorities are left out" in warning


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (arc("a", "nowhere"), "has the id 'nowhere'"),
        (arc("a", "b"), "not two of one kind"),
        (arc("a", "t", '<type value="reset"/>'), "of the kind 'reset'"),
        (arc("a", "t", "<hlinscription/>"), "high-level"),
        (place("a"), "given twice; the first is on line 3"),
        (place("c", -1), "no whole number"),
        (place("c", "1,5"), "no whole number"),
        (place("c", "9" * 5000), "no whole number"),
        (place("c", "Default,1,Red,2"), "colours 'Default' and 'Red'"),
        (place("c", 3, "<capacity><value>2</value></capacity>"), "more tokens than its capacity"),
        ('<referencePlace id="r" ref="r"/>' + arc("r", "t"), "leads back to itself"),
        ("<place/>", "has no id"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_explored_is_refused_with_its_line(part, message):
    with pytest.raises(FileError, match=f"^f:6: .*{message}"):
        examined(A, B, T, part)


def test_high_level_net_is_refused():
    with pytest.raises(FileError, match="export it as a P/T net"):
        examined(A, type="grammar/symmetricnet")
