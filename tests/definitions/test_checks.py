"""What `examine` finds in processes, and what it must leave in peace."""

import json

import pytest

from lineshaft import _schemas
from lineshaft import v1 as pb
from lineshaft_definitions import documents, process
from lineshaft_definitions.references import Surroundings, examine


def parsed(text):
    return process.parse(documents.parse(text, "f"))


def operation(name, idempotent=False, **inputs):
    schema = json.dumps(_schemas.arguments(inputs))
    return pb.Operation(name=name, input_schema_json=schema, idempotent=idempotent)


ARM = pb.Device(
    path="line1/arm",
    type="arm",
    supertypes=["robot"],
    tags=["east"],
    signals=[
        pb.Signal(name="load", type=pb.VALUE_TYPE_FLOAT),
        pb.Signal(name="speed", type=pb.VALUE_TYPE_INTEGER, writable=True),
        pb.Signal(name="mode", type=pb.VALUE_TYPE_TEXT, writable=True, choices=["auto", "hand"]),
        pb.Signal(name="untyped", writable=True),
    ],
    operations=[
        operation("move", to={"type": "string"}, pace={"type": "integer", "default": 1}),
        operation("home", idempotent=True),
    ],
)
CRANE = pb.Device(
    path="crane", type="robot", operations=[operation("move", x={}), operation("lift")]
)
TAGS = pb.Device(path="tags/+", type="tag", operations=[operation("blink")])
[(PACK, _)] = parsed("process: pack\ninputs: {count: integer}\nsteps: [{wait: 1s}]")
INPUTS = "inputs: {name: {type: string, default: a}, n: {type: number, default: 1}}"


def examined(text, strict=True, partial=False):
    body = text if text.startswith(("triggers", "output")) else f"steps: [{text}]"
    known = Surroundings([ARM, CRANE, TAGS], [PACK], closed=["line1/arm"], partial=partial)
    return examine(parsed(f"process: p\n{INPUTS}\n{body}"), known, strict=strict)


ERRORS = {
    "{call: line1/arm/move}": 'the argument "to" is missing',
    "{call: line1/arm/move, with: {too: B}}": 'unknown argument "too". Did you mean "to"?',
    "{call: line1/arm/move, with: {to: 5}}": "5 is not of type 'string'",
    "{call: line1/arm/move, with: {to: '${name}', pace: fast}}": 'argument "pace" is wrong',
    "{call: line1/arm/move, with: {to: '${n}'}}": "of type string, not number",
    "{call: line1/arm/move, with: {to: B, pace: 'x${n}'}}": "of type integer, not string",
    "{call: tags/7/blink, with: {times: 2}}": "It takes none",
    "{call: move, on: {type: arm}}": 'line1/arm/move: the argument "to" is missing',
    "{hold: {type: arm}, as: a, do: {call: '${a}/move'}}": '"to" is missing',
    "{write: line1/arm/load, value: 1}": "cannot be written",
    "{write: line1/arm/speed, value: 1.5}": "not of type 'integer'",
    "{call: line1/arm/mode, with: {value: off}}": "not one of ['auto', 'hand']",
    "{run: pack}": 'pack: the argument "count" is missing',
    "{call: services/pack, with: {count: '${name}'}}": "of type integer, not string",
    "{wait: 1s}, {if: n > 1, then: {run: p}}": "recursion: p runs p",
    "{wait: '${d}'}, {set: {d: 1s}}": '"d" is read before',
    "{set: {a: '${b}', b: 1}}": '"b" is read before',
    "{if: n, then: {set: {a: 1}}, else: {wait: '${a}'}}": '"a" is read before',
    "{while: i < 3, do: {set: {i: 1}}}": '"i" is read before',
    "{reactions: {event: e, do: {set: {c: '${c + 1}'}}}}": '"c" is read before',
    "{parallel: [{steps: [{wait: '${a}'}, {set: {a: 1}}]}, {wait: 1s}]}": '"a" is read before',
    "outputs: {a: , b: }\noutput: {a: 1}\nsteps: []": 'the output "b" is missing',
    "outputs: {a: string}\noutput: {a: '${n}'}\nsteps: []": 'output "a" must be of type string',
    "outputs: {a: }\noutput: 5\nsteps: []": 'must give the keys of "outputs"',
    "triggers: {event: e, with: {n: many}}\nsteps: []": 'argument "n" is wrong',
}
SLIPS = {
    "{call: line1/arm/mvoe}": 'has no operation "mvoe". Did you mean "line1/arm/move"?',
    "{call: mvoe, on: {tags: east}}": 'Did you mean "move"?',
    "{write: line1/arm/home, value: 1}": 'Use "call"',
    "{if: latest('line1/arm/lod') > 1, then: []}": 'has no signal "lod"',
    "triggers: {signal: line1/arm/lod, when: value}\nsteps: []": 'has no signal "lod"',
    "{call: line1/arm/move, with: {to: B}, retry: 3}": "not idempotent",
    "{fail: no}, {wait: 1s}, {wait: 2s}": 'unreachable: it follows "fail"',
    "{if: n, then: {fail: a}, else: {fail: b}}, {wait: 1s}": 'the "if" before it never',
    "{if: 1 > 2, then: {wait: 1s}}": '"then" are unreachable: "1 > 2" is never true',
    "{if: true, then: [], else: {wait: 1s}}": '"else" are unreachable',
    "{while: true, do: {wait: 1s}}, {wait: 1s}": "the loop before it never ends",
    "{for_each: i, in: [], do: {wait: 1s}}": "the list is empty",
    "{reactions: {event: e}}, {wait: 1s}": "the reactions before it never end",
    "{parallel: [{fail: a}, {wait: 1s}]}, {wait: 1s}": 'the "parallel" before it',
    "{rules: {when: false, do: {wait: 1s}}}": "never true",
}
DOUBTS = {
    "{call: line2/oven/bake}": 'no device "line2/oven" is known',
    "{call: line1/amr/move}": 'no device "line1/amr" is known',
    "{call: line1/arm}": "is a device",
    "{call: line1/arm/gripper/open}": 'no operation "line1/arm/gripper/open" is known',
    "{call: crane/lfit}": 'Did you mean "crane/lift"?',
    "{run: pakc}": 'Did you mean "pack"?',
    "{abort: other}": 'no process "other" is known',
    "{hold: line9/arm, do: []}": 'no device "line9/arm"',
    "{hold: {type: robto}, do: []}": 'has the type "robto". Did you mean "robot"?',
    "{call: home, on: {type: arm, tags: eats}}": 'Did you mean "east"?',
    "{call: move, on: {type: robot}, with: {x: 1}}": "line1/arm/move: ",
    "triggers: {event: a.*}\nsteps: [{emit: a.b}]": 'matches a trigger of "p" itself',
    "triggers: {signal: line1/+/speed, when: value > 1}\n"
    "steps: [{write: line1/arm/speed, value: 2}]": "can fire the trigger",
}
SOUND = [
    "{call: line1/arm/move, with: {to: 'bay ${n}', pace: '${n}'}}",
    "{call: line1/arm/move, with: '${name}'}, {call: '${name}/move'}, {run: '${name}'}",
    "{set: {n: B}}, {call: line1/arm/move, with: {to: '${n}'}}",
    "{for_each: n, in: [A], do: {call: line1/arm/move, with: {to: '${n}'}}}",
    "{call: line1/arm/home, retry: 3}, {call: tags/7/blink}, {call: lift, on: {type: robot}}",
    "{write: line1/arm/untyped, value: any}, {write: line1/arm/mode, value: auto}",
    "{hold: {type: '${name}'}, as: a, do: {call: '${a}/anything'}}",
    "{set: {a: 1, b: '${a}'}}, {call: line1/arm/home, as: r, undo: {wait: '${r}'}}",
    "{if: n, then: {set: {a: 1}}}, {wait: '${a}'}",
    "{for_each: i, in: [0, 1], do: [{if: i, then: {wait: '${a}'}}, {set: {a: 1s}}]}",
    "{while: n or a, do: {set: {n: 0, a: 0}}}",
    "{parallel: [{wait: '${a}'}, {set: {a: 1}}]}",
    "{try: [{set: {a: 1}}, {fail: x}], catch: {emit: e, with: ['${a}', '${error}']}}, {wait: 1s}",
    "{rules: [{when: a > 0, do: {set: {b: 1}}}, {when: n, do: {set: {a: 1}}}]}",
    "{race: [{while: true, do: {wait: 1s}}, {receive: stop}]}, {wait: 1s}",
    "{reactions: {event: e, finish: true}}, {reactions: {event: e}, until: n}, {wait: 1s}",
    "{if: latest('line1/arm/load') > 1, then: {fail: heavy}}, {while: true, do: {wait: 1s}}",
    "triggers: {signal: line1/arm/speed, when: value}\nsteps: [{write: line1/arm/speed, value: 0}]",
    "triggers: {event: a, source: line1}\nsteps: [{emit: a}]",
]


@pytest.mark.parametrize("text", ERRORS)
def test_what_makes_a_run_fail_is_an_error(text):
    found = examined(text, strict=False)
    assert (len(found.errors), found.warnings) == (1, [])
    assert ERRORS[text] in found.errors[0]


@pytest.mark.parametrize("text", SLIPS)
def test_slip_is_an_error_only_for_a_strict_check(text):
    [error], lenient = examined(text).errors, examined(text, strict=False)
    assert SLIPS[text] in error
    assert (lenient.errors, lenient.warnings) == ([], [error.replace(": ", ": warning: ", 1)])


@pytest.mark.parametrize("text", DOUBTS)
def test_what_may_be_right_is_a_warning(text):
    found = examined(text)
    assert found.errors == []
    assert DOUBTS[text] in found.warnings[0]


@pytest.mark.parametrize("text", SOUND)
def test_sound_process_passes_in_silence(text):
    found = examined(text)
    assert found.errors + found.warnings == []


def test_partial_surroundings_doubt_only_what_looks_misspelt():
    text = "{call: line2/oven/bake}, {run: other}, {call: lin1/arm/home}, {run: pakc}"
    assert ["Did you mean" in each for each in examined(text, partial=True).warnings] == [True] * 2


def test_without_devices_no_path_is_doubted():
    found = examine(parsed("process: p\nsteps: [{call: a/b}, {call: c, on: {type: d}}]"))
    assert found.errors + found.warnings == []


def test_recursion_through_stored_processes_names_its_circle():
    stored = parsed(
        "process: b\nsteps: [{call: services/c}]\n---\nprocess: c\nsteps: [{run: a}]\n---\n"
        "process: a\nsteps: []"
    )
    new = parsed("process: a\nsteps:\n- wait: 1s\n- run: b\n---\nprocess: d\nsteps: [{run: a}]")
    [error] = examine(new, Surroundings(processes=[each for each, _ in stored])).errors
    assert error.startswith("f:4: recursion: a runs b runs c runs a.")
