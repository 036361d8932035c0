"""The process broker."""

import itertools
import random

import pytest

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft_definitions import documents, process
from lineshaft_repository import outlines, words
from lineshaft_repository.search import Index

SHOP = """
process: move_pallet
description: Carries one load to a station.
inputs: {pallet_id: string, target: string, speed: {type: number, default: 1}}
steps: [{hold: {type: agv, tags: [heavy]}, do: [{wait: 1s}]}]
---
process: weighPallet
inputs: {palletId: {type: string, description: As on its barcode}}
outputs: {weight: number}
steps: [{call: weigh, on: {type: scale}, as: weight}]
---
process: count-boxes
inputs: {lot: integer}
steps: [{call: line1/camera/readRFIDTags, as: n, label: Qualitätsprüfung 包装検査}]
output: {count: 3, tags: "${n}"}
---
process: ship
description: Sends a pallet off, once the batteries are charged.
steps: [{run: load}, {task: Sign the papers, role: shift-lead, due: 1h, escalate: manager}]
---
process: load
steps: [{call: services/move_pallet, with: {pallet_id: a, target: b}}]
---
process: pump
triggers: [{signal: cellar/sump/level, when: value > 1}]
steps: [{emit: flood.seen}]
---
process: dump
steps: [{task: Empty it, role: "${'x'}"}]
"""


def filled(text, index=None):
    index = index or Index()
    found = process.parse(documents.parse(text, "shop.yaml"))
    numbers = itertools.count(index.newest + 1)
    index.update([(next(numbers), each.name, outlines.of(each).dumps()) for each, _ in found])
    return index


@pytest.fixture(scope="module")
def shop():
    return filled(SHOP)


def search(index, words="", inputs=(), outputs=(), roles=()):
    def products(given):
        return [pb.Product(name=s.partition(":")[0], type=s.partition(":")[2]) for s in given]

    request = pb.SearchProcessesRequest(
        words=words, inputs=products(inputs), outputs=products(outputs), roles=roles
    )
    return {each.process.name: each for each in index.search(request, 0, 100).matches}


@pytest.mark.parametrize(
    ("asked", "best"),
    [
        ("WEIGH-PALLET", "weighPallet"),
        ("movePallet", "move_pallet"),
        ("movepallet", "move_pallet"),
        ("moving the pallets", "move_pallet"),
        ("box", "count-boxes"),
        ("battery", "ship"),
        ("rfid tag", "count-boxes"),
        ("qualitatsprufung", "count-boxes"),
        ("Prüfung", "count-boxes"),
        ("検査", "count-boxes"),
        ("barc", "weighPallet"),
        ("statoin", "move_pallet"),
        ("bateries", "ship"),
        ("cellar/sump", "pump"),
        ("flood", "pump"),
        ("papers", "ship"),
        ("heavy", "move_pallet"),
        ("load", "load"),
    ],
)
def test_words_are_found_however_they_are_spelt(shop, asked, best):
    assert next(iter(search(shop, asked))) == best


def test_word_in_a_name_beats_one_in_a_description_and_a_known_word_is_no_typo(shop):
    assert list(search(shop, "pallet"))[2] == "ship"
    assert list(search(shop, "dump")) == ["dump"]
    assert search(shop, "zeppelin") == {}
    assert len(search(shop)) == 7


def test_rare_word_counts_for_more_than_a_common_one():
    texts = {"a": "line start", "b": "line stop", "c": "line clean", "z": "oven start"}
    index = filled(
        "".join(f"---\n{{process: {n}, description: {t}, steps: []}}\n" for n, t in texts.items())
    )
    assert next(iter(search(index, "line oven"))) == "z"


def test_process_that_needs_nothing_more_comes_first_and_the_other_says_what(shop):
    found = search(shop, inputs=["pallet-id:string"])
    assert [(name, each.matched, each.needs_inputs) for name, each in found.items()] == [
        ("weighPallet", ["takes palletId:string"], []),
        ("move_pallet", ["takes pallet_id:string"], ["target:string"]),
    ]
    found = search(shop, inputs=["pallet", "target"])
    assert list(found) == ["move_pallet", "weighPallet"]
    assert found["weighPallet"].lacks == ["input target"]


def test_types_must_fit_in_the_direction_in_which_values_flow(shop):
    assert list(search(shop, inputs=["speed:integer"])) == ["move_pallet"]
    assert list(search(shop, inputs=["lot:number"])) == []
    assert list(search(shop, outputs=["count:number"])) == ["count-boxes"]
    assert list(search(shop, outputs=["weight:integer"])) == []
    assert list(search(shop, outputs=["tags:array"])) == ["count-boxes"]
    assert list(search(shop, inputs=[":integer"])) == ["count-boxes", "move_pallet"]


def test_roles_are_those_of_tasks_and_devices_also_through_children(shop):
    found = search(shop, roles=["AGV"])
    assert list(found) == ["move_pallet", "load", "ship"]
    assert found["ship"].matched == ["role agv through move_pallet"]
    assert found["ship"].needs_roles == ["manager", "shift-lead"]
    assert list(search(shop, roles=["scale"])) == ["weighPallet"]
    assert next(iter(search(shop, roles=["shift_lead", "agv"]))) == "ship"
    assert search(shop, "dump")["dump"].needs_roles == []


def test_index_that_follows_changes_answers_as_a_new_one_does():
    chance, index, latest = random.Random(3), Index(), {}
    for _ in range(60):
        name, child = (f"p{chance.randrange(6)}" for _ in "ab")
        word, role = chance.choices(["oven", "ovens", "arm", "press", "kiln"], k=2)
        latest[name] = (
            f"---\nprocess: {name}\nsteps: [{{run: {child}}}, {{task: {word}, role: {role}}}]\n"
        )
        filled(latest[name], index)
    fresh = filled("".join(latest.values()))
    for word in ("oven", "arm", "press", "kiln"):
        assert search(index, word) == search(fresh, word)
        assert search(index, roles=[word]) == search(fresh, roles=[word])


def test_one_slip_is_one_edit():
    def edits(word):
        cuts = [(word[:i], word[i:]) for i in range(len(word) + 1)]
        put = {a + c + b[skip:] for a, b in cuts for c in ("a", "b", "c", "") for skip in (0, 1)}
        return put | {a + b[1] + b[0] + b[2:] for a, b in cuts if len(b) > 1}

    every = ["".join(each) for n in range(5) for each in itertools.product("abc", repeat=n)]
    for word in every:
        assert {each for each in every if words.one_slip(word, each)} == edits(word) & {*every}


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"words": "a" * 501}, "at most 500"),
        ({"words": "*"}, "no letters"),
        ({"roles": ["a"] * 21}, "at most 20"),
        ({"roles": [""]}, "needs a name"),
        ({"inputs": ["a:strng"]}, 'Did you mean "string"'),
    ],
)
def test_wrong_search_names_the_cause(shop, query, cause):
    with pytest.raises(InvalidError, match=cause):
        search(shop, **query)


def test_search_sees_each_push_and_roll_back_at_once_and_comes_in_pages(api, line):
    def page(**fields):
        found = api.SearchProcesses(words="quokka", page_size=2, **fields)
        return [each.process.name for each in found.matches], found.next_page_token, found.total

    api.push(f"process: {line}-a\nsteps: []")
    assert page() == ([], "", 0)
    api.push(
        "".join(f"---\n{{process: {line}-{n}, description: quokka, steps: []}}\n" for n in "abc")
    )
    first, token, total = page()
    assert (first + page(page_token=token)[0], total) == ([f"{line}-{n}" for n in "abc"], 3)
    api.RollBackProcess(name=f"{line}-a", version=1)
    assert page() == ([f"{line}-b", f"{line}-c"], "", 2)
