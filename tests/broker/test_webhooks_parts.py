import asyncio
import json
import re
import subprocess
import sys
from contextlib import aclosing
from urllib.parse import unquote

import pytest
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from hypothesis import given, settings
from hypothesis import strategies as st

import lineshaft
from lineshaft import v1 as pb
from lineshaft._times import HOUR, MINUTE, SECOND, instant
from lineshaft_broker.webhooks import envelopes, signing
from lineshaft_broker.webhooks.health import Health, asked_pause
from lineshaft_broker.webhooks.records import Target
from lineshaft_broker.webhooks.sender import Sender
from lineshaft_chassis.outbound import UnsentError
from tests.harness import Backend

NOW = instant("2026-11-06T08:00:00Z", None)
#: RFC 3986's path-noscheme, without the characters that need no escape but may have one.
REFERENCE = re.compile(r"([\w.~/-]|%[0-9A-F]{2})+", re.ASCII)
TEXT = st.text(min_size=1)


@settings(max_examples=40)
@given(TEXT, TEXT, TEXT, st.integers(-(2**63), 2**63 - 1) | st.none() | st.lists(TEXT))
def test_any_event_is_a_cloud_event_that_the_reference_library_reads(id, source, actor, data):
    event = pb.Event(id=id, type="a.b", source=source, time=NOW + 1, actor=actor)
    event.data_json = json.dumps(data)
    body = envelopes.body([event], batched=False)
    assert from_http_event(HTTPMessage({"content-type": envelopes.SINGLE}, body)).get_data() == data
    attributes = json.loads(body)
    assert attributes.pop("data", None) == data
    assert all(re.fullmatch("[a-z0-9]{1,20}", k) and v.isprintable() for k, v in attributes.items())
    assert REFERENCE.fullmatch(attributes["source"])
    assert unquote(attributes["source"]) == source
    assert attributes["time"] == "2026-11-06T08:00:00.000000001+00:00"
    assert re.fullmatch(r"\w+", envelopes.message_id([event]), re.ASCII)


def test_two_sources_that_use_the_same_id_give_two_messages():
    events = [pb.Event(id="1", type="scan", source=source, time=NOW) for source in "ab"]
    assert envelopes.message_id(events[:1]) != envelopes.message_id(events[1:])


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        (" 120 ", 120),
        ("Fri, 06 Nov 2026 08:02:00 GMT", 120),
        ("Friday, 06-Nov-26 08:02:00 GMT", 120),
        ("Fri Nov  6 08:02:00 2026", 120),
        ("Fri, 06 Nov 2026 07:00:00 GMT", 0),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 3600),
        pytest.param("9" * 5000, 3600, id="huge"),
        *[(text, 0) for text in ("", "0", "-5", "soon", "²", "Fri, 99 Nov 2026 08:02:00 GMT")],
    ],
)
def test_retry_after_is_seconds_or_a_date_and_at_most_an_hour(header, seconds):
    assert asked_pause(header, NOW) == seconds * SECOND


def test_pauses_double_up_to_a_minute_and_a_short_retry_after_shortens_none():
    health, pauses = Health(0), []
    for n in range(100):
        health = health.failed(UnsentError("no", retry_after="0"), NOW + n, 1.0)
        pauses.append(health.wait(NOW + n) / SECOND)
    assert pauses == [0.25, 0.5, 1, 2, 4, 8, 16, 32] + [60] * 92
    assert health.life(5 * MINUTE, NOW + MINUTE) == 4 * MINUTE
    assert health.wait(NOW - 2 * HOUR) == 0  # the clock was set back


def test_rotations_keep_every_secret_for_its_overlap_and_are_limited():
    secrets = [signing.secret("")]
    for _ in range(4):
        secrets = signing.rotated(secrets, signing.secret(""), HOUR, NOW)
    signatures = (signing.headers(secrets, "m", b"", NOW + late) for late in (0, HOUR))
    assert [len(each["webhook-signature"].split()) for each in signatures] == [5, 1]
    with pytest.raises(lineshaft.ConflictError, match="overlap of 0"):
        signing.rotated(secrets, signing.secret(""), HOUR, NOW)


def test_proxy_that_the_environment_names_is_not_used(monkeypatch):
    async def send(url):
        async with aclosing(Sender(Target.of(pb.SetWebhookRequest(url=url)))) as sender:
            return await sender.send([pb.Event()], [signing.secret("")])

    with Backend().start() as proxy, Backend().start() as erp:
        for name, value in {
            "http_proxy": proxy.url,
            "all_proxy": proxy.url,
            "no_proxy": "",
        }.items():
            monkeypatch.setenv(name, value)
        assert asyncio.run(send(erp.url)) == 200
    assert (len(proxy.requests), len(erp.requests)) == (0, 1)


def test_broker_without_webhooks_loads_no_http_client():
    code = "import sys, lineshaft_broker.service; sys.exit('httpx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
