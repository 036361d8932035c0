import asyncio
import itertools
import re
import time
from contextlib import suppress
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from lineshaft import InvalidError
from lineshaft.drivers import LinkError
from lineshaft_gateway import patterns
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.line.requests import Request, Requests
from lineshaft_gateway.line.settings import ENDS, LineSettings, place
from lineshaft_gateway.line.wire import Wire
from lineshaft_gateway.lines import Reader, Splitter
from tests.system.test_docs import ROOT, blocks


def settings(**keys):
    return LineSettings.model_validate({"url": "tcp://scale:4001"} | keys)


def reading(line, match, **keys):
    device, feed = settings(signals={"weight": {"match": match}}, **keys), Mock()
    reader = Reader(device, feed)
    if text := reader.decode(line):
        reader.read(text)
    if feed.set.called:
        return Conversion(device.signals["weight"]).read(feed.set.call_args.args[1])
    return "bad" if feed.fail.called else None


@given(
    st.lists(st.text("ab1.", min_size=1, max_size=14).map(str.encode)),
    st.sampled_from(["any", "crlf", "cr", "lf", "etx"]),
    st.lists(st.integers(0, 200)),
    st.booleans(),
)
def test_only_whole_lines_come_out_however_the_bytes_arrive(lines, end, cuts, headless):
    splitter, stream = Splitter(ENDS[end][0], limit=8), b"".join(x + ENDS[end][1] for x in lines)
    splitter.headless, cuts, found = headless, [0, *sorted(cuts), None], []
    for start, stop in itertools.pairwise(cuts):
        found += splitter.take(stream[start:stop])
        assert len(splitter.rest) <= 9
    assert found == [line for line in lines[headless:] if len(line) <= 8]


@given(st.binary(max_size=30) | st.text("0123456789.,+- e", max_size=9).map(str.encode))
def test_any_bytes_give_a_number_or_nothing(line):
    try:
        value = reading(line, "(.+)", decimal=",")
    except InvalidError:
        return
    if value not in (None, "bad"):
        assert value == float(line.replace(b" ", b"").replace(b".", b"").replace(b",", b"."))


def test_point_is_not_guessed_at_where_the_decimal_sign_is_a_comma():
    lines = [b"- 1.234,5", b"1,234", b"1.234", b"1.2,3"]
    assert [reading(line, "(.+)", decimal=",") for line in lines] == [-1234.5, 1.234, "bad", "bad"]


def test_line_end_may_be_given_as_its_characters():
    ends = ["\r\n", r"\r", "\x03", "LF"]
    assert [settings(end=end).end for end in ends] == ["crlf", "cr", "etx", "lf"]


def test_request_gets_one_line_end():
    framed = [settings().framed(text) for text in ("T", "T\r\n", "T\r")]
    assert framed == [b"T\r\n", b"T\r\n", b"T\r"]
    assert {settings(end="etx").framed(text) for text in ("T", "T\x03")} == {b"T\x03"}


@given(
    st.lists(st.tuples(st.text("ab1", min_size=1, max_size=5), st.sampled_from(["", "c"]))),
    st.lists(st.integers(0, 60)),
    st.text("ab1", max_size=3) | st.just("1\x03c"),
)
def test_frames_come_out_without_their_checksums_however_the_bytes_arrive(frames, cuts, noise):
    stream = (noise + "".join(f"\x02{text}\x03{check}" for text, check in frames)).encode()

    async def lines():
        wire, found = Wire(place("tcp://scale:4001"), "etx"), []
        for start, stop in itertools.pairwise([0, *sorted(cuts), None]):
            wire.data_received(stream[start:stop])
        wire.close()
        with suppress(LinkError):
            while True:
                found.append((await wire.line())[0].decode())
        return found

    assert asyncio.run(lines()) == [text for text, _ in frames]


def test_documented_patterns_read_their_formats():
    page = (ROOT / "docs/drivers/line.md").read_text().replace("\\|", "|")
    rows = re.findall(r"^\| [^`]+ \| `([^`]+)` \| `'(.+)'` \|$", page, re.MULTILINE)
    assert [reading(line.encode(), match) for line, match in rows] == [-12.5] * 3
    assert reading(b"S +", rows[0][1]) == reading(b"OL,+9999999E+19", rows[1][1]) == "bad"


def test_documented_example_passes_check(site):
    assert ": ok" in site.cli("check", site.file(blocks("docs/drivers/line.md", "yaml")[0])).stdout


@pytest.mark.parametrize("pattern", [r"(\d+)+x", r"\d*\d*\d*x", r"(\d|\d)*x", r"\d+\d+ kg"])
def test_search_is_cut_off_in_time(pattern):
    began = time.thread_time()
    with pytest.raises(patterns.SlowError):
        patterns.search(re.compile(pattern), "1" * 8192)
    assert time.thread_time() - began < 0.5


@given(st.text(), st.sampled_from(["utf-8", "latin-1", "cp437", "gbk"]), st.sampled_from("78"))
def test_no_argument_adds_a_line_end(text, encoding, bits):
    operation = {"inputs": {"a": {"pattern": ".*"}}, "send": "D ${a}"}
    url = f"serial:///dev/null?bits={bits}"
    device = settings(url=url, encoding=encoding, operations={"show": operation})
    show = device.operations["show"]
    try:
        data = device.request(show.send, {"a": text + "č" * (bits == "7")}, show.inputs)
    except InvalidError:
        return
    assert min(byte % 2 ** int(bits) for byte in data[:-2]) >= 32


class Dialogue:
    """With a device that answers in order, on a clock of its own. The timeout is 1."""

    def __init__(self):
        self.requests = Requests(lambda pattern, line: pattern and pattern.search(line))
        self.now, self.coming = 0, []

    def wait(self, seconds, request=None):
        end = self.now + seconds
        while self.coming and self.coming[0][0] <= end and not (request and request.answer):
            self.now, line = self.coming.pop(0)
            self.requests.take(line, 99, self.now)
        self.now = self.now if request and request.answer else end

    def ask(self, reply, delay, poll=""):
        """Gives what was taken for the reply, which is lost where it has no delay."""
        request = Request([re.compile(".+")], None, seconds=1, poll=poll)
        while self.requests.in_doubt(request, self.now):
            self.wait(0.1)
        request.sent = self.now
        self.requests.open.append(request)
        if delay is not None:
            self.coming.append((max([self.now + delay, *dict(self.coming)]), reply))
        self.wait(1, request)
        return request.answer.found[0] if request.answer else self.requests.give_up(request)


@given(st.lists(st.floats(0, 0.9), min_size=1, max_size=12), st.floats(0, 9))
def test_slow_device_never_has_a_reply_taken_for_another(gaps, delay):
    dialogue = Dialogue()
    for number, gap in enumerate(gaps):
        dialogue.wait(gap)
        taken = dialogue.ask(str(number), delay)
        assert taken == str(number) or (taken is None and delay > 0.99)


@given(st.lists(st.tuples(st.sampled_from("VAR"), st.none() | st.floats(0, 1.9)), max_size=14))
def test_no_poll_gets_the_reply_to_another_request_whichever_is_late_or_lost(script):
    dialogue = Dialogue()
    for asked, delay in script:
        assert dialogue.ask(asked, delay, poll=asked.strip("R")) in (asked, None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "tcp://scale"}, "needs a port"),
        ({"url": "tcp://me:secret@scale:1"}, "nothing else"),
        ({"baud": 19200}, "goes in the url"),
        ({"poll": r"SI\r\n"}, "in double quotes"),
        ({"operations": {"a": {"send": r"\x02T"}}}, "in double quotes"),
        ({"encoding": "utf-16"}, "extends ASCII"),
        ({"encoding": "rot13"}, "extends ASCII"),
        ({"signals": {"a": {}}}, "needs a pattern"),
        ({"signals": {"a": {"match": "(?<a>.)"}}}, r"\(\?P<name>"),
        ({"signals": {"a": {"match": "(.)(.)"}}}, "several groups"),
        ({"signals": {"a": {"match": ".", "writable": True}}}, "needs a request"),
        ({"events": {"a b": "."}}, "no event type"),
        ({"events": {"a": {"match": ".", "types": {"b": "float"}}}}, 'no group "b"'),
        ({"operations": {"a": {"send": "${b}"}}}, 'unknown argument "b"'),
    ],
)
def test_wrong_keys_are_refused_with_their_cause(keys, message):
    with pytest.raises(ValidationError, match=message):
        settings(**keys)
