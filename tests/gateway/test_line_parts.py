import re
import time
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from lineshaft import InvalidError
from lineshaft_gateway import patterns
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.line.requests import Request, Requests
from lineshaft_gateway.line.settings import ENDS, LineSettings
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
    for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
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


@given(st.lists(st.floats(0, 0.9), min_size=1, max_size=12), st.floats(0, 9))
def test_slow_device_never_has_a_reply_taken_for_another(gaps, delay):
    requests = Requests(lambda pattern, line: pattern and pattern.search(line))
    now, coming = 0, []

    def wait(seconds, request=None):
        nonlocal now
        end = now + seconds
        while coming and coming[0][0] <= end and not (request and request.answer):
            now, line = coming.pop(0)
            requests.take(line, 99, now)
        now = now if request and request.answer else end

    for number, gap in enumerate(gaps):
        request = Request([re.compile(r"\d+")], None, seconds=1)
        wait(gap)
        while requests.in_doubt(request, now):
            wait(0.1)
        request.sent = now
        requests.open.append(request)
        coming.append((now + delay, str(number)))
        wait(1, request)
        if request.answer:
            assert request.answer.found[0] == str(number)
        else:
            assert delay > 0.99
            requests.give_up(request)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "tcp://scale"}, "needs a port"),
        ({"url": "tcp://me:secret@scale:1"}, "nothing else"),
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
