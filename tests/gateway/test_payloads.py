import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import _times
from lineshaft_gateway import payloads
from lineshaft_gateway.payloads import PayloadError, Selector

scalars = st.none() | st.booleans() | st.integers() | st.text()
scalars |= st.floats(allow_nan=False, allow_infinity=False)
keys = st.text('ab.[]"$\\ 0é\n', max_size=4)
documents = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=8
)


@given(documents)
def test_each_leaf_is_found_again_by_its_written_selector(document):
    parsed = payloads.parse(payloads.text(json.dumps(document).encode()))
    assert parsed == document
    for steps, value in payloads.leaves(parsed):
        assert Selector.of(str(Selector(steps))).pick(parsed) == value


@given(st.text('a.[]"$\\019٣q'))
def test_any_text_is_a_field_or_is_refused_with_an_example(text):
    try:
        found = Selector.of(text)
    except ValueError as error:
        found = str(error)
    assert "is no field" in found if isinstance(found, str) else Selector.of(found) == found


@pytest.mark.parametrize("text", ['["\\q"]', "[٣]", "a..b", "a[", "a[-1]", {"a": 1}])
def test_malformed_field_is_refused(text):
    with pytest.raises(ValueError, match="is no field"):
        Selector.of(text)


@given(st.binary() | st.text('{}[]",:1e9-NaN \\u\0').map(str.encode))
def test_any_payload_gives_plain_json_or_a_payload_error(payload):
    with suppress(PayloadError):
        json.dumps(payloads.parse(payloads.text(payload)), allow_nan=False)


def test_failed_sensor_or_raw_tab_spoils_no_other_field():
    parsed = payloads.parse(payloads.text(b'\xef\xbb\xbf{"a":NaN,"b":1e999,"c":"x\ty","d":1}\0'))
    assert parsed == {"a": None, "b": None, "c": "x\ty", "d": 1}


@pytest.mark.parametrize(
    "payload", [b"[" * 100_000, b'{"a": 1', b"\xff", b"1" * (2**20 + 1)], ids=len
)
def test_deep_cut_binary_or_huge_payload_is_a_payload_error(payload):
    with pytest.raises(PayloadError):
        payloads.parse(payloads.text(payload))


@given(st.integers(10**12, 4 * 10**12))
def test_time_is_exact_in_each_unit_and_spelling(ms):
    spellings = [ms / 1000, ms, ms * 1000, ms * 10**6]
    spellings += [*map(str, spellings), _times.iso(ms * 10**6), _times.iso(ms * 10**6)[:-6]]
    assert {payloads.moment(each) for each in spellings} == {ms * 10**6}


@given(scalars | st.floats() | st.integers(0, 10**20) | st.datetimes().map(str))
def test_any_value_is_a_time_that_fits_a_sample_or_a_payload_error(value):
    with suppress(PayloadError):
        assert _times.EARLIEST <= payloads.moment(value) <= _times.LATEST


@pytest.mark.parametrize("value", [True, -1, 9 * 10**10, "now", "-2h", None, [1]])
def test_what_is_no_time_is_refused(value):
    with pytest.raises(PayloadError, match="is no time"):
        payloads.moment(value)
