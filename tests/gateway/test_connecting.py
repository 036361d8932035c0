"""What a gateway makes of lists, keys and previews that come from the API."""

import asyncio
import io
import json
import struct

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineshaft import ConflictError, FullError, InvalidError
from lineshaft import v1 as pb
from lineshaft_gateway.connecting import keys, lists, previews
from tests.conftest import DATA
from tests.harness.mosquitto import Mosquitto
from tests.harness.opcua import Press
from tests.harness.plc import Plc
from tests.harness.register_lists import brief
from tests.harness.s7_plc import S7Plc

URL = "modbus://127.0.0.1:9/1"
SPEED = {"speed": {"at": "holding:0"}}
DOUBTFUL = "Register;Name;Type;Gain;Unit\n1;Spannung;U16;10;°C\n2;Energy;U32;1;kWh\n4;Odd;BCD;1;\n"


def read(content, *answers, url=URL):
    content = content.encode() if isinstance(content, str) else content
    found = lists.read(pb.ReadRegisterListRequest(content=content, url=url, answers=answers))
    return json.loads(found.keys_json), {each.id: each for each in found.questions}, found.notes


def test_list_asks_one_doubt_after_another_and_keeps_those_that_are_answered():
    found, questions, _ = read(DOUBTFUL)
    assert (found, list(questions), questions["numbering"].chosen) == (None, ["numbering"], "")
    found, questions, _ = read(DOUBTFUL, "numbering=1")
    assert found is None
    assert questions["factor Gain"].text == '"10" under "Gain" may multiply or divide.'

    found, questions, notes = read(DOUBTFUL, "numbering=1", "factor Gain=divisor")
    assert brief(found["signals"]) == {
        "spannung": "holding:0 uint16 divisor=10 °C",
        "energy": "holding:1 uint32 kWh",
    }
    assert notes == ['line 4: left out: the type "BCD" is unknown.']
    usual = {"table=holding", "type of BCD=none", "order=ABCD"}
    assert {q.chosen for q in questions.values()} == {"numbering=1", "factor Gain=divisor", *usual}

    others = "numbering=0", "factor Gain=scale", "table=input", "type of BCD=int16", "order=CDAB"
    found, _, notes = read(DOUBTFUL, *others)
    assert brief(found["signals"])["spannung"] == "input:1 uint16 scale=10 °C"
    assert (found["signals"]["odd"]["type"], found["order"], notes) == ("int16", "CDAB", [])
    with pytest.raises(InvalidError, match="is no answer"):
        read(DOUBTFUL, "numbering=2")


def test_list_gives_the_same_however_it_was_saved():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in DOUBTFUL.splitlines():
        book.active.append(row.split(";"))
    book.save(stream)
    pasted = DOUBTFUL.replace(";", "\t").replace("\n", "\r\n")
    forms = [DOUBTFUL.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")]
    answers = "numbering=1", "factor Gain=divisor"
    for form in (stream.getvalue(), pasted, *forms):
        assert read(form, *answers)[0] == read(DOUBTFUL, *answers)[0]


def test_long_list_is_read_by_another_process_with_the_same_result(monkeypatch):
    request = pb.ReadRegisterListRequest(content=DOUBTFUL.encode() + b"\n" * 20_000)
    expected = lists.read(request)
    monkeypatch.delattr(lists, "read")
    assert lists.read_aside(request) == expected


def test_list_of_several_units_or_with_strange_titles_asks_which():
    units = "Slave ID,Address,Name,Type\n1,0,a,U16\n2,0,b,U16\n"
    assert list(read(units, "rows=2")[0]["signals"]) == ["b"]
    strange = "Wo,Was,Type\n0,a,U16\n1,b,U16\n"
    assert "address=Wo" in [each.answer for each in read(strange)[1]["address"].choices]
    assert list(read(strange, "address=Wo", "name=Was")[0]["signals"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"%PDF-1.7", "^the list is a PDF"), (b"PK\3\4", "damaged"), (b"", "empty")],
)
def test_what_is_no_list_is_refused_with_the_cause(content, cause):
    with pytest.raises(InvalidError, match=cause):
        read(content)


CELLS = ["Address", "Register", "Name", "Type", "Gain", "Slave", "0", "1", "10", "40001", "0A"]
CELLS += ["U16", "int", "a", "", "\x1f", "Choose", "Offset", "Decimals"]


@settings(max_examples=40)
@given(st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=4), max_size=4), st.randoms())
def test_any_table_ends_in_keys_or_a_refusal_whatever_is_answered(rows, random):
    text, answers = "\n".join(map(",".join, [["Register", "Name", "Type", "Gain"], *rows])), []
    try:
        while (result := read(text, *answers))[0] is None:
            [question] = [each for each in result[1].values() if not each.chosen]
            answers.append(random.choice(question.choices).answer)
    except InvalidError as error:
        assert "columns:" not in str(error)  # noqa: PT017
    else:
        assert keys.device("a", result[0]).settings.signals


def test_public_lists_give_devices_or_questions_that_lead_to_them():
    if not (files := sorted((DATA / "register-maps").rglob("*.csv"))):
        pytest.skip(f"the register lists are not at {DATA / 'register-maps'}")
    for file in sorted(files, key=lambda file: file.stat().st_size)[:8]:
        answers = []
        while (result := read(file.read_bytes(), *answers))[0] is None:
            answers += [q.choices[0].answer for q in result[1].values() if not q.chosen]
        signals = keys.device("a", result[0]).settings.signals
        assert signals
        assert not any(each.writable for each in signals.values())


def test_s7_tags_come_from_an_export_or_from_copied_rows():
    export = "Name,Path,Data Type,Logical Address,Comment\nOven Temp,T,Real,%MD4,hot\nx,T,Real,%M\n"
    found, _, notes = read(export, url="s7://127.0.0.1")
    assert found["signals"] == {"oven_temp": {"at": "%MD4", "type": "Real", "description": "hot"}}
    assert notes[0].startswith("line 3: left out")
    found, *_ = read("\tRun\tBool\t%M0.1\tFalse\n\tCount\tInt\t%MW2\tTrue\n", url="s7://127.0.0.1")
    assert brief(found["signals"]) == {"run": "%M0.1 Bool", "count": "%MW2 Int"}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"url": "exec://true"}, "Other devices go into a plant file"),
        ({"url": "http://127.0.0.1:9"}, "Other devices go into a plant file"),
        ({"url": "modbus+rtu:///tmp/notes"}, "or a serial port"),
        ({"url": "modbus+rtu:///dev/serial/by-id/%2e%2e/x"}, "or a serial port"),
        ({"url": "modbus://me:word@127.0.0.1"}, "no user or password"),
        ({"signals": "list.csv"}, "gives keys for each name"),
        ({"thing": "lamp.json"}, "cannot have the key 'thing'"),
        ({"operations": {}}, "cannot have the key 'operations'"),
        ({"url": "mqtts://127.0.0.1", "ca": "ca.pem"}, "cannot have the key 'ca'"),
        ({"url": "opc.tcp://127.0.0.1", "trust": "own.pem"}, "is a fingerprint"),
        ({"url": "opc.tcp://127.0.0.1", "browse": True}, "cannot have the key 'browse'"),
        ({"signals": {"a": {"at": "x"}}}, '^oven/a: "x" is no address'),
    ],
)
def test_keys_name_no_program_and_no_file(more, cause):
    with pytest.raises(InvalidError, match=cause):
        keys.device("oven", {"url": URL, "signals": SPEED} | more)


@pytest.mark.parametrize("text", ["${env:WORD}", "$${env:WORD}", "$$${env:WORD} ${env:UNSET}"])
def test_reference_to_the_environment_stays_text(monkeypatch, text):
    monkeypatch.setenv("WORD", "secret")
    given = {"url": "modbus+rtu:///dev/ttyUSB0", "signals": {"a": {"at": 40001, "unit": text}}}
    assert keys.device("oven", given).settings.signals["a"].unit == text


def looking(work, running=()):
    """Runs `work(previews, show)`, and ends the previews."""

    async def main():
        async with asyncio.TaskGroup() as tasks:
            own = previews.Previews(tasks, lambda: list(running))

            async def show(url, signals=SPEED, actor="ada", **more):
                answer = await own.show(actor, json.dumps({"url": url, "signals": signals} | more))
                rows = {
                    r.name: r.problem or json.loads(r.value_json or "null") for r in answer.readings
                }
                return answer.problem or rows

            try:
                return await work(own, show)
            finally:
                for task in asyncio.all_tasks() - {asyncio.current_task()}:
                    task.cancel()

    return asyncio.run(main())


def test_preview_tells_of_each_row_and_follows_the_word_order():
    signals = {
        "heat": {"at": "holding:0", "type": "float32", "writable": True},
        "mode": {"at": "holding:2", "enum": {"1": "run"}},
        "gone": {"at": "holding:3"},
        "typo": {"at": "holding:4", "type": "flaot32"},
    }

    async def work(_, show):
        return [await show(plc.url, signals, order=order) for order in ("ABCD", "CDAB")]

    with Plc() as plc:
        plc.holding.update(enumerate([*struct.unpack(">2H", struct.pack(">f", 21.3))[::-1], 1]))
        plc.unmapped.add(("holding", 3))
        wrong, right = looking(work)
    assert wrong["heat"] > 1e20
    assert (right["heat"], right["mode"], plc.writes) == (21.3, "run", [])
    assert "(illegal data address). The device has no such register" in right["gone"]
    assert 'Did you mean "float32"' in right["typo"]
    assert "connection refused. Check the port" in looking(lambda _, show: show(plc.url))


def test_previews_are_limited_in_number_and_end_by_themselves(monkeypatch):
    async def work(own, show):
        for actor in ("a", "b", "b"):
            await show(plc.url, actor=actor)
        with pytest.raises(FullError, match="2 previews at a time"):
            await show(plc.url, actor="c")
        monkeypatch.setattr(previews, "LINGER", 0.05)
        await show(plc.url, actor="b", gap=0)
        await own._open["b", plc.url].over.wait()
        assert await show(plc.url, actor="c") == {"speed": 0}

    monkeypatch.setattr(previews, "MAX_PREVIEWS", 2)
    monkeypatch.setattr(previews, "LINGER", 600)
    with Plc() as plc:
        looking(work)


def test_preview_cannot_hold_the_link_of_a_running_device_in_another_way():
    running = [keys.device("oven", {"url": URL, "signals": SPEED})]

    async def work(_, show):
        with pytest.raises(ConflictError, match=f"oven uses .* as {URL}"):
            await show("modbus+rtu://127.0.0.1:9/2")

    looking(work, running)


def test_s7_is_previewed():
    signals = {"count": {"at": "DB1.DBW0", "type": "Int"}, "no": {"at": "DB7.DBW0", "type": "Int"}}
    with S7Plc(DB1=4) as plc:
        plc.put("DB1", 0, "fffe")
        shown = looking(lambda _, show: show(plc.url, signals))
    assert shown["count"] == -2
    assert "DB7" in shown["no"]


async def browsed(own, show, **given):
    request = pb.BrowseServerRequest(keys_json=json.dumps(given), listen=5 * 10**8)
    while not (devices := json.loads((answer := await own.browse(request)).devices_json)):
        assert "no readings came" in answer.problem
    [found] = devices.values()
    assert "password" not in found
    while None in (shown := await show(**found | given)).values():
        await asyncio.sleep(0.05)
    return found, shown


def test_opcua_server_is_browsed_for_read_only_signals():
    with Press() as press:
        press.variable("Force", 12.5, unit="kN")
        press.method("Stop", lambda: None)
        found, shown = looking(lambda own, show: browsed(own, show, url=press.url))
    assert (shown["Force"], found["signals"]["Force"]["unit"]) == (12.5, "kN")
    assert "operations" not in found
    assert "writable" not in found["signals"]["Force"]


def test_broker_is_browsed_with_a_login():
    import paho.mqtt.publish

    login = {"username": "ada", "password": "s3cret"}
    with Mosquitto(users={"ada": "s3cret"}) as broker:
        paho.mqtt.publish.single(
            "hall/fan", '{"rpm": 900}', 1, True, "127.0.0.1", broker.port, auth=login
        )
        found, shown = looking(lambda own, show: browsed(own, show, url=broker.url, **login))
        refused = looking(lambda _, show: show(**found, password="wrong"))
    assert (found["topic"], shown) == ("hall/fan", {"rpm": 900})
    assert "password" in refused
