import pytest

from lineshaft import InvalidError
from lineshaft_definitions.expressions import Template

VARIABLES = {"n": 9007199254740993, "t": 20, "order": {"items": [1, 2]}, "text": "${n}"}


def evaluate(data):
    return Template(data).evaluate(VARIABLES, {"a/b": 4.5}.__getitem__)


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("${n}", 9007199254740993),
        ("${t * 1.8 + 32}", 68.0),
        ("n=${n}, ${t > 5}", "n=9007199254740993, true"),
        ({"a": ["${len(order.items)}", 1]}, {"a": [2, 1]}),
        ("${ {'k': '}'} }", {"k": "}"}),
        ("${max(t, latest('a/b'))}", 20),
        ("${text}", "${n}"),
        ("<${text}>", "<${n}>"),
        ("$${n}", "${n}"),
    ],
)
def test_whole_expression_keeps_its_type_and_input_stays_text(template, value):
    assert repr(evaluate(template)) == repr(value)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "1 / 0",
        "order.missing",
        "t.real",
        "text.__class__",
        "'x' * 10**9",
        "'%9999999999d' % 1",
        "t + 'a'",
        "1e308 * 10",
    ],
)
def test_expression_that_cannot_give_json_is_a_clear_error(text):
    with pytest.raises(InvalidError):
        evaluate("${" + text + "}")
