"""Raw values to a signal's and back."""

from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import InvalidError
from lineshaft.drivers import SignalSettings
from lineshaft_gateway.conversions import Conversion, Scales
from lineshaft_gateway.modbus.registers import Register


def decimals(digits, places):
    numbers = st.integers(1 - 10**digits, 10**digits - 1)
    return st.builds(lambda n, p: Decimal(n).scaleb(-p), numbers, st.integers(0, places))


scales, offsets = decimals(3, 4).filter(bool), decimals(5, 2)
enums = st.dictionaries(st.integers(-300, 300), st.sampled_from("abcdefgh"), min_size=1)


def conversion(**keys):
    return Conversion(SignalSettings(**keys))


def register(**keys):
    return Conversion(Register.model_validate({"at": "holding:0"} | keys))


@given(st.integers(-(2**31), 2**31), scales, st.sampled_from([1, 8, 10, 1000]), offsets)
def test_whole_number_is_scaled_as_on_paper_alone_and_in_arrays(raw, scale, divisor, offset):
    each = conversion(type="integer", scale=scale, divisor=divisor, offset=offset)
    expected = float(raw * scale / divisor + offset)
    assert each.read(raw) == each.read(str(raw)) == expected
    assert Scales([each.settings]).read(np.array([raw]))[0] == expected


@given(decimals(6, 3), scales, decimals(4, 1))
def test_fraction_is_scaled_as_on_paper_alone_and_in_arrays(raw, scale, offset):
    each = conversion(scale=scale, offset=offset)
    assert each.read(float(raw)) == each.read(str(raw)) == float(raw * scale + offset)
    assert Scales([each.settings]).read(np.array([float(raw)]))[0] == float(raw * scale + offset)


@given(st.floats(-1e250, 1e250), scales)
def test_any_float_in_an_array_is_scaled_to_within_rounding(raw, scale):
    [value] = Scales([SignalSettings(scale=scale)]).read(np.array([raw]))
    assert value == pytest.approx(float(Decimal(raw) * scale), rel=1e-15, abs=1e-300)


@given(st.integers(-32768, 32767), scales, st.integers(1, 3600), offsets)
def test_value_that_was_read_is_written_as_the_same_raw_number(raw, scale, divisor, offset):
    each = register(type="int16", scale=scale, divisor=divisor, offset=offset)
    assert each.write(each.read(raw)) == raw


@given(st.floats(-5000, 5000))
def test_write_goes_to_the_nearest_step_or_is_refused(value):
    each = register(type="int16", scale=0.1)
    if -3276.85 <= value < 3276.75:
        assert abs(each.read(each.write(value)) - value) <= 0.05 + 1e-9
    else:
        with pytest.raises(InvalidError, match=r"outside -3276\.8 to 3276\.7"):
            each.write(value)


@given(enums, st.integers(-300, 300))
def test_enum_names_its_numbers_and_shows_the_others_as_they_are(enum, raw):
    assert conversion(enum=enum).read(raw) == enum.get(raw, str(raw))


@given(enums, st.sampled_from("abcdefgh"))
def test_enum_writes_a_name_only_where_it_has_one_number_that_fits(enum, name):
    numbers = [number for number in enum if enum[number] == name]
    each = register(type="uint8", enum=enum)
    if len(numbers) == 1 and 0 <= numbers[0] <= 255:
        assert (each.write(name), each.read(numbers[0])) == (numbers[0], name)
    else:
        with pytest.raises(InvalidError):
            each.write(name)


def test_enum_of_a_bit_writes_only_0_and_1():
    each = conversion(type="boolean", enum={0: "shut", 1: "open", 2: "jammed"})
    assert each.write("open") is True
    with pytest.raises(InvalidError, match="outside 0 to 1"):
        each.write("jammed")


@given(st.integers(-(2**63), 2**63 - 1), st.sampled_from(["{}", "{}.0", " {:+} ", "{}00e-2"]))
def test_whole_number_in_text_keeps_all_its_digits(number, form):
    assert conversion(type="integer").read(form.format(number)) == number


@given(
    st.sampled_from(["float", "integer", "boolean", "text"]),
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
)
def test_anything_is_read_and_written_as_its_type_or_refused(type_, value):
    each = conversion(type=type_)
    for convert in (each.read, each.write):
        try:
            result = convert(value)
        except InvalidError:
            continue
        assert type(result) is each.raw_type
        assert type_ != "float" or np.isfinite(result)


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_number_that_is_not_finite_is_not_written(value):
    with pytest.raises(InvalidError, match="is no number"):
        conversion(type="float").write(value)
