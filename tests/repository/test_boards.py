"""Saved screens: what is refused, and that no edit is lost."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineshaft import ConflictError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from lineshaft_repository import tiles
from tests.harness import until

GAUGE = {"kind": pb.TILE_KIND_GAUGE, "paths": ["oven/t"], "minimum": 0, "maximum": 300}


def board(title="Oven", revision=0, **tile):
    return pb.Board(title=title, revision=revision, tiles=[GAUGE, GAUGE | tile])


def test_a_repeated_request_changes_nothing_and_each_change_is_audited(api, plant, line):
    first = api.SaveBoard(name=line, board=board()).board
    assert api.SaveBoard(name=line, board=board()).board == first
    second = api.SaveBoard(name=line, board=board("Kiln", first.revision)).board
    assert api.SaveBoard(name=line, board=board("Kiln", first.revision)).board == second
    assert api.GetBoard(name=line).board == second
    assert [(b.title, b.tiles) for b in api.ListBoards().boards if b.name == line] == [("Kiln", [])]
    assert [api.DeleteBoard(name=line).found for _ in range(2)] == [True, False]
    with pytest.raises(NotFoundError):
        api.GetBoard(name=line)

    def audit():
        found = plant.events(f"lineshaft/boards/{line}")
        return [(event.type, event.actor, event.data["title"]) for event in found]

    until(lambda: ("board.deleted", "admin", "Kiln") in audit())
    assert sorted(audit()) == [
        ("board.changed", "admin", "Kiln"),
        ("board.created", "admin", "Oven"),
        ("board.deleted", "admin", "Kiln"),
    ]


def test_of_editors_of_one_revision_only_one_saves(api, line):
    seen = api.SaveBoard(name=line, board=board()).board.revision
    with ThreadPoolExecutor(6) as pool:
        saves = [pool.submit(api.SaveBoard, name=line, board=board(f"{i}", seen)) for i in range(6)]
    [saved] = [each.result() for each in saves if not isinstance(each.exception(), ConflictError)]
    assert api.GetBoard(name=line).board == saved.board
    with pytest.raises(ConflictError, match="changed meanwhile: admin"):
        api.DeleteBoard(name=line, revision=seen)
    with pytest.raises(ConflictError, match="exists already"):
        api.SaveBoard(name=line, board=board())

    api.DeleteBoard(name=line, revision=saved.board.revision)
    with pytest.raises(ConflictError, match="has been deleted"):
        api.SaveBoard(name=line, board=board("Late", seen))
    api.SaveBoard(name=line, board=board("Another of that name"))
    with pytest.raises(ConflictError, match="changed meanwhile"):
        api.SaveBoard(name=line, board=board("Late", seen))


@pytest.mark.parametrize(
    ("tile", "cause"),
    [
        ({"kind": 99}, "its kind is one of number, gauge"),
        ({"paths": []}, "choose what it shows"),
        ({"paths": ["a", "b"]}, "any other tile one"),
        ({"paths": ["oven/#"]}, "is a pattern"),
        ({"width": 5}, "its width is from 1 to 4"),
        ({"unit": "a\0b"}, "one line"),
        ({"maximum": None}, "needs a minimum and a maximum"),
        ({"maximum": 0}, "below its maximum"),
        ({"normal_low": math.nan}, "finite"),
        ({"normal_low": 301}, "within its scale"),
        ({"normal_low": 20, "normal_high": 10}, "from low to high"),
        ({"span": 1}, "from 10 seconds"),
        ({"states": [{"value": "on"}, {"value": " on"}]}, "twice"),
    ],
)
def test_a_wrong_tile_is_refused_with_its_place(tile, cause):
    with pytest.raises(InvalidError, match=f"^tile 2: .*{cause}"):
        tiles.checked(board(**tile))


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {},
        optional={
            "kind": st.integers(0, 7),
            "title": st.text(max_size=5),
            "paths": st.lists(st.text("ae\u0301/#", min_size=1, max_size=3), max_size=2),
            "height": st.integers(-1, 7),
            "normal_high": st.floats(),
        },
    )
)
def test_a_board_that_is_read_and_saved_again_is_the_same(tile):
    try:
        once = tiles.checked(board(**tile))
    except InvalidError:
        return
    assert tiles.checked(once) == once
