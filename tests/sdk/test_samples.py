from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import InvalidError, _arrays, _json, _samples
from lineshaft._samples import Block

BIG = 9007199254740993


def values_of(values, times=None):
    [block] = _arrays.blocks(range(len(values)) if times is None else times, {"a": values})
    return [sample.value for sample in Block.unpack(block.pack()).samples()]


@given(
    st.one_of(
        st.lists(st.none() | kind, min_size=1)
        for kind in (
            st.integers(-(2**63), 2**63 - 1),
            st.floats(allow_nan=False, allow_infinity=False),
            st.booleans(),
            st.text(),
        )
    )
)
def test_values_cross_the_wire_unchanged(values):
    assert repr(values_of(values)) == repr(values)


@given(st.integers(-(2**63), 2**63 - 1))
def test_integer_becomes_a_float_only_where_that_is_exact(number):
    block = Block.scan(_samples.INTEGER, ["a"], 0, [number], 0)
    if int(float(number)) == number:
        assert _samples.convert(block, _samples.FLOAT).values[0] == number
    else:
        with pytest.raises(InvalidError, match="exactly"):
            _samples.convert(block, _samples.FLOAT)


@pytest.mark.parametrize(
    "values",
    [[BIG, 1.5], [1, "two"], [True, 2], [2**63], [2**63, -1], [b"x"], [[1, 2]], [1j], ["\ud800"]],
)
def test_values_that_would_change_are_refused(values):
    with pytest.raises(InvalidError):
        values_of(values)


def test_pandas_gaps_are_bad_samples_and_integers_stay_exact():
    assert values_of(pd.Series([BIG, None], dtype="Int64")) == [BIG, None]


@pytest.mark.parametrize(
    "times",
    [
        [1_500_000_000_250_000_000],
        [1_500_000_000.25],
        1_500_000_000.25,
        ["2017-07-14T04:40:00.25+02:00"],
        [datetime(2017, 7, 14, 2, 40, 0, 250000, UTC)],
        np.array(["2017-07-14T02:40:00.250"], "datetime64[ms]"),
        pd.DatetimeIndex(["2017-07-14 04:40:00.25"], tz="Europe/Berlin"),
        pd.Series(pd.DatetimeIndex(["2017-07-14 04:40:00.25"], tz="Europe/Berlin")),
    ],
)
def test_every_spelling_of_a_time_is_the_same_time(times):
    assert _arrays.blocks(times, {"a": [1]})[0].times.tolist() == [1_500_000_000_250_000_000]


@pytest.mark.parametrize(
    "times", [["2017-07-14T04:40"], np.array(["NaT"], "datetime64[s]"), [1.5e18]]
)
def test_unclear_time_is_refused(times):
    with pytest.raises(InvalidError, match="time"):
        _arrays.blocks(times, {"a": [1]})


def test_large_block_is_split_in_order_into_pieces_that_fit():
    columns = {f"{'p' * 300}/{i}": [f"{i}{'x' * 500}", "y"] for i in range(5000)}
    [block] = _arrays.blocks([1, 2], columns)
    pieces = list(block.split())
    assert max(piece.pack().ByteSize() for piece in pieces) < 1.1 * _samples.BLOCK_BYTES
    assert [sample for piece in pieces for sample in piece.samples()] == list(block.samples())


@pytest.mark.parametrize(
    "text", ["NaN", "1e999", "[" * 70 + "]" * 70, "[" * 10**5, '"\\ud800"', "{"]
)
def test_json_that_others_could_not_read_is_refused(text):
    with pytest.raises(InvalidError, match="the data"):
        _json.loads(text, "the data")


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4", "?"])
def test_table_of_arrays_travels_with_its_times_once_and_equals_one_of_lists(dtype):
    times, table = np.arange(3), np.arange(6).reshape(2, 3).astype(dtype)
    [fast] = _arrays.blocks(times, {"a": table[0], "b": table[1]})
    [slow] = _arrays.blocks(times, {"a": table[0].tolist(), "b": table[1].tolist()})
    assert (message := fast.pack()) == slow.pack()
    assert (message.table, message.times) == ("a\nb", times.tobytes())
    assert [(s.path, s.time_ns, s.value) for s in Block.unpack(message).samples()] == [
        (path, time, table[row, time]) for row, path in enumerate("ab") for time in range(3)
    ]
    for rows in ([0, 1, 3, 5], [0, 3, 1, 4]):
        other = fast.take(rows)
        assert list(Block.unpack(other.pack()).samples()) == list(other.samples())


def test_table_whose_columns_differ_is_not_taken_for_a_plain_one():
    blocks = _arrays.blocks([0], {"a": np.array([0.5]), "b": np.array([2**53 + 1])})
    assert [sample.value for block in blocks for sample in block.samples()] == [0.5, 2**53 + 1]
    with pytest.raises(InvalidError, match="a: there are 2 times, but 1 values"):
        _arrays.blocks([0, 1], {"a": np.zeros(1), "b": np.zeros(3)})
