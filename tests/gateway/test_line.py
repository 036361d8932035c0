import itertools
import socket
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

import lineshaft
from tests.harness import free_port, until
from tests.harness.instrument import Instrument

EXAMPLE = Path(__file__).parents[2] / "examples" / "line" / "plant.yaml"
NUMBER = r"signals: {weight: {match: '([\d.]+)$'}}"
ASKED = r"""
    timeout: 1s
    refused: '^ES$'
    signals:
      weight: {match: '^W (\S+)$'}
      limit: {writable: true, send: "LIM ${value}", reply: '^LIM OK$'}
    operations:
      ask: {inputs: {n: string}, send: "ASK ${n}", reply: '^OK (?P<n>\d+)$', types: {n: integer}}
      move: {send: MOVE, reply: '^MOVED$', timeout: 1m}
      stop: {send: STOP, reply: '^STOPPED$', interrupts: true}
      park: {write: {limit: 0}, interrupts: true}
      beep: {send: "\aB"}
"""
POLLED = r"""
    poll: SI
    every: 100ms
    timeout: 500ms
    refused: '^S \+$'
    signals:
      weight: {match: '^S S +(\S+) kg$'}
      temperature: {match: '^TEMP (.+)', poll: false}
"""
#: As with SCPI, only the request tells what a number is.
METER = r"""
    every: 50ms
    timeout: 500ms
    signals:
      volts: {poll: "V?", match: '^[\d.]+$'}
      amps: {poll: "A?\r\n", match: '^[\d.]+$'}
    operations:
      ohms: {send: "R?", reply: '^[\d.]+$'}
"""
METER_SAYS = {b"V?": b"230\r\n", b"A?": b"1.5\r\n", b"R?": b"47\r\n"}
DEVICES = {
    "meter": METER,
    "partly": r"""every: 50ms
    timeout: 200ms
    signals:
      lacking: {poll: "X?", match: '^X (.+)'}
      volts: {poll: "V?", match: '^\d+$'}
    """,
    "overloaded": r"""refused: '^\w+ [I+]$'
    signals: {weight: {match: '^S S (\S+)$|^S \+$'}}
    operations: {tare: {send: T, reply: '^T S$'}}
    """,
    "held": r"""poll: SI
    timeout: 1m
    signals: {weight: {match: '^W (.+)'}}
    operations: {move: {send: MOVE}, stop: {send: STOP, interrupts: true}}
    """,
    "cut": NUMBER,
    "long": NUMBER,
    "noisy": NUMBER,
    "unplugged": NUMBER,
    "slow": r"signals: {weight: {match: '^(?:(?:a+)+b|([\d.]+))$'}}",
    "flood": NUMBER,
    "bare": "end: none\n    events: {part.scanned: '(?P<code>.+)'}",
    "framed": r"""end: etx
    encoding: latin-1
    decimal: ","
    signals: {heat: {match: '^T=(.+)', unit: °C}}
    operations:
      set: {inputs: {to: number}, send: "\x02S${to}", reply: '^T='}
    """,
    "polled": POLLED,
    "chatty": POLLED,
    **dict.fromkeys(("asked", "late", "late_serial", "lost", "busy", "dying", "mute"), ASKED),
}


def echo(request):
    return b"OK %s\r\n" % request[4:] if request.startswith(b"ASK") else None


@pytest.fixture(scope="module")
def floor(shared, tmp_path_factory):
    """One gateway, with a device for each test."""
    folder = tmp_path_factory.mktemp("ports")
    options = {
        "meter": {"answer": METER_SAYS.get},
        "partly": {"answer": METER_SAYS.get},
        "held": {"answer": lambda _: b"W 1\r\n"},
        "cut": {"greeting": b"3.4\r\n"},
        "framed": {"end": b"\x03", "greeting": b"3,4\x03\x02T=1.021,5 \xb0C\x03\x17"},
        "polled": {"answer": lambda _: b"S S   1.5 kg\r\n", "greeting": b"> "},
        "chatty": {"answer": lambda _: b"S S   1.5 kg\r\n"},
        "unplugged": {"link": folder / "ttyUSB0"},
        "late_serial": {"link": folder / "ttyUSB1"},
    }
    devices = {name: Instrument(**options.get(name, {})) for name in DEVICES}
    text = "".join(
        f"  lines/{name}:\n    url: {devices[name].url}\n    {keys}\n"
        for name, keys in DEVICES.items()
    )
    gateway = shared.gateway(f"devices:\n{text}", name="line-gateway")
    with shared.connect() as plant:
        until(lambda: sum(each.online for each in plant.devices("lines")) == len(DEVICES))
    yield SimpleNamespace(gateway=gateway, **devices)
    assert gateway.stop() == 0
    for each in devices.values():
        each.close()


def value(plant, path):
    return plant.read(f"lines/{path}").value


def values_up_to(plant, path, last):
    until(lambda: value(plant, path) == last)
    series = plant.history(f"lines/{path}")
    return [v for v, q in zip(series.values, series.quality, strict=True) if q == "good"]


def failure(plant, path, **arguments):
    with pytest.raises(lineshaft.CallError) as caught:
        plant.call(f"lines/{path}", arguments)
    return caught.value


def test_line_that_was_under_way_at_connecting_is_no_value(floor, plant):
    floor.cut.say(b"123.4\r\n")
    assert values_up_to(plant, "cut/weight", 123.4) == [123.4]


def test_tail_of_an_overlong_line_is_no_value(floor, plant):
    floor.long.say(b"1\r\n" + b"x" * 20_000)
    until(lambda: "lines/long: a line of more than 8,192 bytes" in floor.gateway.output)
    floor.long.say(b"3.4\r\n2\r\n")
    assert values_up_to(plant, "long/weight", 2) == [1, 2]


def test_noise_costs_its_line_alone_and_does_not_flood_the_log(floor, plant):
    for number in range(300):
        floor.noisy.say(b"\xff%c 7\r\n12\x003.4\r\nwhat?\r\n%d\r\n" % (number % 90 + 33, number))
    assert values_up_to(plant, "noisy/weight", 299) == list(range(300))
    assert 1 <= floor.gateway.output.count("lines/noisy") <= 10


def test_pattern_that_would_take_years_costs_one_line(floor, plant):
    floor.slow.say(b"a" * 100 + b"\r\n5\r\n")
    assert values_up_to(plant, "slow/weight", 5) == [5]
    until(lambda: "takes too long" in floor.gateway.output)


def test_burst_of_lines_arrives_whole_and_in_order(floor, plant):
    floor.flood.say(b"".join(b"%d\n" % number for number in range(10_000)))
    assert values_up_to(plant, "flood/weight", 9999) == list(range(10_000))


def test_unplugged_adapter_makes_values_bad_and_resumes_on_its_return(floor, plant):
    floor.unplugged.say(b"1\r\n")
    until(lambda: value(plant, "unplugged/weight") == 1)
    floor.unplugged.unplug()
    until(lambda: plant.read("lines/unplugged/weight").quality == "bad")
    assert "ttyUSB0" in plant.devices("lines/unplugged")[0].reason
    floor.unplugged.plug()
    until(lambda: plant.devices("lines/unplugged")[0].online)
    floor.unplugged.say(b"2\r\n")
    assert values_up_to(plant, "unplugged/weight", 2) == [1, 2]


def test_scanner_without_a_line_end_gives_an_event_for_each_code(floor, plant):
    def codes():
        return [each.data for each in plant.events("lines/bare") if each.type == "part.scanned"]

    for count in (1, 2):
        floor.bare.say(b"0042\x1d17")
        until(lambda count=count: codes() == [{"code": "0042\x1d17"}] * count)


def test_frames_with_checksum_other_encoding_and_decimal_comma_go_both_ways(floor, plant):
    until(lambda: value(plant, "framed/heat") == 1021.5)
    floor.framed.answer = lambda request: b"\x02T=%s\x03\x17" % request[2:]
    for number in (2.5, 0.00001):
        plant.call("lines/framed/set", {"to": number})
    assert floor.framed.requests == [b"\x02S2,5", b"\x02S0,00001"]
    until(lambda: value(plant, "framed/heat") == 0.00001)


def test_refused_or_unanswered_poll_makes_values_bad_until_it_is_answered(floor, plant):
    until(lambda: value(plant, "polled/weight") == 1.5)
    for answer in (b"S +\r\n", None):
        floor.polled.answer = lambda _, answer=answer: answer
        until(lambda: plant.read("lines/polled/weight").quality == "bad")
        if not answer:
            until(lambda: "no answer to 'SI'" in plant.devices("lines/polled")[0].reason)
        floor.polled.answer = lambda _: b"S S   2.5 kg\r\n"
        until(lambda: value(plant, "polled/weight") == 2.5)


def test_other_lines_do_not_pass_for_the_answer_to_a_poll(floor, plant):
    until(lambda: value(plant, "chatty/weight") == 1.5)
    floor.chatty.answer = lambda _: b"TEMP 21\r\n"
    until(lambda: plant.read("lines/chatty/weight").quality == "bad")
    assert value(plant, "chatty/temperature") == 21


def test_replies_of_one_shape_go_to_the_signal_that_asked_even_if_one_is_late_or_lost(floor, plant):
    assert plant.call("lines/meter/ohms") == "47"
    faults = []

    def answer(request):
        due = faults and faults[0][0] == request
        return faults.pop(0)[1] if due else METER_SAYS[request]

    floor.meter.answer = answer
    for script in ([(b"V?", b""), (b"A?", b"230\r\n1.5\r\n")], [(b"V?", b"")]):
        faults.extend(script)
        asked = until(lambda: not faults and len(floor.meter.requests))
        until(lambda asked=asked: len(floor.meter.requests) > asked + 6)
    assert set(values_up_to(plant, "meter/volts", 230)) == {230}
    assert set(values_up_to(plant, "meter/amps", 1.5)) == {1.5}
    assert set(floor.meter.requests) == set(METER_SAYS)


def test_poll_that_the_device_ignores_spoils_only_its_own_signal(floor, plant):
    until(lambda: list(plant.history("lines/partly/volts").quality[-4:]) == ["good"] * 4)
    assert plant.read("lines/partly/lacking").quality == "bad"


def test_overload_that_a_scale_prints_by_itself_fails_no_call(floor, plant):
    floor.overloaded.say(b"S S 1\r\n")
    until(lambda: value(plant, "overloaded/weight") == 1)
    floor.overloaded.answer = lambda _: b"S +\r\nT S\r\n"
    assert plant.call("lines/overloaded/tare") == "T S"
    floor.overloaded.answer = lambda _: b"T I\r\n"
    assert failure(plant, "overloaded/tare").state == "failed"


def test_refusal_that_may_be_an_earlier_requests_is_no_success(floor, plant):
    assert failure(plant, "mute/ask", n="1").state == "unknown"
    floor.mute.answer = lambda _: b"ES\r\n"
    assert failure(plant, "mute/beep").state == "unknown"


def test_call_that_waits_behind_a_poll_is_not_sent_after_a_stop(floor, plant):
    polled = threading.Event()
    floor.held.answer = lambda _: polled.set()
    assert polled.wait(30)
    move = plant.submit("lines/held/move")
    until(lambda: plant.get_call(move.id).state == "sent")
    plant.call("lines/held/stop")
    floor.held.answer = lambda _: b"W 1\r\n"
    floor.held.say(b"W 1\r\n")
    until(lambda: move.state == "cancelled")
    assert b"MOVE" not in floor.held.requests


def test_calls_and_writes_give_the_reply_or_the_refusal(floor, plant):
    answers = {b"LIM 2.5": b"LIM OK\r\n", b"\aB": b""}
    floor.asked.answer = lambda request: echo(request) or answers.get(request, b"ES\r\n")
    assert plant.call("lines/asked/ask", {"n": "7"}) == {"n": 7}
    plant.write("lines/asked/limit", 2.5)
    refusal = failure(plant, "asked/limit", value=3)
    assert (refusal.state, "'ES'" in refusal.error) == ("failed", True)
    assert plant.call("lines/asked/beep") is None
    for text in ("1\r\nMOVE", "1\nMOVE", "1\x03", "1;MOVE", '1" 2', "1\x85MOVE", "1" * 9000):
        assert failure(plant, "asked/ask", n=text).state == "failed"
    assert floor.asked.requests == [b"ASK 7", b"LIM 2.5", b"LIM 3.0", b"\aB"]


@pytest.mark.parametrize("name", ["late", "late_serial"])
def test_late_reply_is_not_the_next_ones_and_streamed_lines_are_kept(floor, plant, name):
    device = getattr(floor, name)
    device.answer = lambda request: b"W 1\r\n"
    assert failure(plant, f"{name}/ask", n="1").state == "unknown"
    device.say(b"W 2\r\n")
    device.answer = lambda request: b"OK 1\r\nW 3\r\nOK 2\r\n"
    assert plant.call(f"lines/{name}/ask", {"n": "2"}) == {"n": 2}
    assert values_up_to(plant, f"{name}/weight", 3) == [1, 2, 3]
    assert device.requests == [b"ASK 1", b"ASK 2"]


def test_lost_reply_puts_one_more_call_in_doubt_and_no_more(floor, plant):
    assert failure(plant, "lost/ask", n="1").state == "unknown"
    floor.lost.answer = echo
    assert "earlier request" in failure(plant, "lost/ask", n="2").error
    assert [plant.call("lines/lost/ask", {"n": n})["n"] for n in "34"] == [3, 4]


@pytest.mark.parametrize(("stop", "result"), [("stop", "STOPPED"), ("park", None)])
def test_stop_goes_out_while_another_call_waits_for_its_reply(floor, plant, stop, result):
    floor.busy.requests.clear()
    floor.busy.answer = {b"STOP": b"STOPPED\r\nMOVED\r\n", b"LIM 0.0": b"LIM OK\r\nMOVED\r\n"}.get
    move = plant.submit("lines/busy/move")
    until(lambda: floor.busy.requests)
    assert plant.call(f"lines/busy/{stop}") == result
    move.wait(30)
    assert move.state == "succeeded"


def test_call_ends_unknown_as_soon_as_its_link_closes(floor, plant):
    move = plant.submit("lines/dying/move")
    until(lambda: floor.dying.requests)
    floor.dying.unplug()
    until(lambda: plant.get_call(move.id).state == "unknown", 20)


def test_request_that_a_stalled_peer_has_not_taken_is_never_delivered(shared, plant, line):
    with socket.socket() as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        gateway = shared.gateway(
            f"""
            devices:
              {line}:
                url: tcp://127.0.0.1:{listener.getsockname()[1]}
                timeout: 300ms
                operations:
                  print: {{inputs: {{text: string}}, send: "${{text}}"}}
            """,
            name=line,
        )
        with listener.accept()[0] as peer:
            with pytest.raises(lineshaft.CallError, match=r"unknown.*takes no data"):
                plant.call(f"{line}/print", {"text": "x" * 8000}, queue="30s")
            received = []
            with pytest.raises(ConnectionResetError):
                received.extend(iter(lambda: peer.recv(9000), b""))
        assert b"\n" not in b"".join(received)
        gateway.stop()


def test_sample_and_printed_plant_files_work_against_the_simulator(shared, plant):
    port = free_port()
    recording = shared.file("time,load,flow\n2024-01-01 00:00:00,1.25,-3\n", "loads.csv")
    serial = shared.launch("simulate", "line", "--serial", "--replay", recording, "--loop")
    tcp = shared.launch("simulate", "line", "--port", port).ready()
    serial.line("      tare:")
    printed = "".join(itertools.dropwhile(lambda text: "simulator:" not in text, serial.lines))
    text = EXAMPLE.read_text().replace(":4001", f":{port}") + printed
    text = text.replace("  line1/", "  ls/").replace("  simulator:", "  ls/printed:")
    gateway = shared.gateway(text, name="line-example")
    until(lambda: [each.value for each in plant.latest("ls/printed/#")] in ([1.25, -3], [-3, 1.25]))
    assert plant.call("ls/printed/tare") == {"tare": 1.25}
    until(lambda: plant.read("ls/scale/weight").value)
    tare = plant.call("ls/scale/tare")["kg"]
    until(lambda: {"kg": tare} in [each.data for each in plant.events("ls/scale")])
    plant.write("ls/scale/tare_weight", 100)
    until(lambda: plant.read("ls/scale/weight").value < -70)
    assert plant.call("ls/scale/show", {"text": "Hello"}) == "D A"
    assert "Choose another" in shared.cli("simulate", "line", "--port", port, status=1).stderr
    assert [each.stop() for each in (gateway, serial, tcp)] == [0, 0, 0]
