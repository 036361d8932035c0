import fnmatch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import InvalidError, _paths

levels = st.lists(st.sampled_from(["a", "b", "ab", "a.", "(ü"]), min_size=1, max_size=4)


def matches_by_level(pattern, path):
    if pattern == ["#"]:
        return True
    if not pattern or not path:
        return pattern == path
    return pattern[0] in ("+", path[0]) and matches_by_level(pattern[1:], path[1:])


@given(
    st.lists(st.sampled_from(["a", "b", "a.", "+"]), min_size=1, max_size=4), st.booleans(), levels
)
def test_patterns_match_whole_levels(pattern, open_ended, path):
    pattern = pattern + ["#"] * open_ended
    assert _paths.matcher(["/".join(pattern)])("/".join(path)) == matches_by_level(pattern, path)


@given(st.text("ab*", min_size=1, max_size=6), st.text("ab", min_size=1, max_size=8))
def test_star_in_an_event_type_stands_for_any_text(pattern, type_):
    assert _paths.type_matcher([pattern])(type_) == fnmatch.fnmatchcase(type_, pattern)


def test_line1_does_not_cover_line10():
    assert not _paths.matcher([_paths.subtree("line1")])("line10/oven")


def test_both_spellings_of_a_letter_are_one_path():
    assert _paths.path("Ku\u0308hler/t") == "Kühler/t"


@pytest.mark.parametrize(
    "text", ["", "/a", "a//b", "a/", "a/+", "#/a", "a\nb", "a/..", "x" * 513, 5]
)
def test_wrong_path_is_refused(text):
    with pytest.raises(InvalidError):
        _paths.path(text)
