import json

from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from lineshaft import InvalidError, _schemas

names = st.sampled_from("ab")
VALUES = [None, True, 0, 7, 2.0, 2.5, "", "x", [], [1], {}]
types = st.sampled_from(["string", "number", "integer", "boolean", "object", "array", "null"])
fields = st.booleans() | st.fixed_dictionaries(
    {"type": types | st.just(["string", "null"])},
    optional={"default": st.just(0), "minimum": st.just(5)},
)
schemas = st.fixed_dictionaries(
    {"properties": st.dictionaries(names, fields)},
    optional={
        "type": st.sampled_from(["object", "array"]),
        "required": st.lists(names, unique=True),
        "additionalProperties": fields,
        "maxProperties": st.just(0),
    },
)


@settings(max_examples=200)
@given(schemas)
def test_arguments_pass_exactly_where_json_schema_lets_them(schema):
    text, judge = json.dumps(schema), Draft202012Validator(schema)
    for arguments in [{}, *({"a": each} for each in VALUES), {"a": 7, "b": "x"}]:
        try:
            _schemas.check_arguments("arm/move", text, arguments)
        except InvalidError:
            assert not judge.is_valid(arguments)
        else:
            assert judge.is_valid(arguments)
