import itertools
import json
import ssl
import threading
import time
import urllib.request
from contextlib import ExitStack, suppress

import pytest
import standardwebhooks

import lineshaft
from lineshaft import v1 as pb
from lineshaft._times import instant
from tests.harness import CENTRAL, until
from tests.harness.backend import self_signed
from tests.harness.receiver import Receiver

SOON = 10**8


@pytest.fixture
def receivers(plant, line):
    numbers = itertools.count()

    def remove(receiver):
        with suppress(lineshaft.NotFoundError):
            receiver.do("DeleteWebhook")

    def make():
        receiver = stack.enter_context(Receiver(plant, f"{line}-{next(numbers)}"))
        stack.callback(remove, receiver)
        return receiver

    with ExitStack() as stack:
        yield make


@pytest.fixture
def erp(receivers):
    return receivers().start()


def verify(secret, request):
    return standardwebhooks.Webhook(secret).verify(request.body, dict(request.headers))


def test_matching_events_come_signed_in_order_and_on_one_connection(plant, erp):
    erp.emit("before")
    erp.add(headers={"Authorization": "Bearer 1"})
    plant.emit("tick", f"{erp.name}x", "elsewhere")
    erp.emit(*range(110), 2**63 - 1)
    erp.becomes("active", delivered=111, backlog=0)
    assert [verify(erp.secret, each)["data"] for each in erp.requests] == [*range(110), 2**63 - 1]
    headers = erp.requests[0].headers
    assert headers["Content-Type"].startswith("application/cloudevents+json")
    assert headers["Authorization"] == "Bearer 1"
    assert len({each.headers["webhook-id"] for each in erp.requests}) == 111
    assert len({each.connection for each in erp.requests}) < 100


def test_retry_is_the_same_message_and_nothing_overtakes_it(erp):
    answers = iter([None, (503, b""), (302, b"", {"Location": "/api/moved"})])
    erp.refuse = lambda events: next(answers, None)
    erp.add().emit(1, 2, 3)
    erp.becomes("active", delivered=3)
    assert [(each.path, verify(erp.secret, each)["data"]) for each in erp.requests] == [
        ("/api", n) for n in (1, 2, 2, 2, 3)
    ]
    assert len({(each.headers["webhook-id"], each.body) for each in erp.requests[1:4]}) == 1
    assert [event.type for event in erp.news()] == ["webhook.added"]


def test_retry_after_sets_the_next_attempt_and_resuming_tries_at_once(erp):
    erp.refuse = lambda events: (429, b"", {"Retry-After": "1800"})
    erp.add(dead_after=SOON).emit(1)
    shown = erp.becomes("dead", failures=1)
    assert shown.next_attempt - shown.since == 1800 * 10**9
    assert len(erp.requests) == 1
    erp.refuse = lambda events: None
    erp.do("ResumeWebhook")
    erp.becomes("active", delivered=1, reason="", next_attempt=0)


def test_dead_receiver_delays_no_other_is_shown_and_catches_up_by_itself(shared, receivers):
    absent, hanging, sound = receivers(), receivers().start(), receivers().start()
    release = threading.Event()
    hanging.refuse = lambda events: not release.wait(60)
    absent.add(dead_after=SOON)
    for each in (hanging, sound):
        each.add(filter=pb.EventFilter(paths=[absent.name]), timeout=120 * 10**9)
    absent.emit(1, 2, 3)
    sound.becomes("active", delivered=3)
    shown = absent.becomes("dead", backlog=3, reason="the receiver cannot be reached.")
    assert (shown.stuck_at.type, hanging.taken) == ("tick", [])
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{shared.server.http}/metrics") as answer:
        assert 'lineshaft_webhooks{state="dead"} 1.0' in answer.read().decode()
    absent.start().becomes("active", backlog=0)
    assert absent.data == [1, 2, 3]
    assert [e.type for e in absent.news()] == ["webhook.added", "webhook.dead", "webhook.recovered"]
    assert hanging.do("PauseWebhook").webhook.backlog == 3
    release.set()


def test_gone_receiver_is_dead_at_once_and_left_alone_until_it_has_a_new_url(erp):
    erp.refuse = lambda events: (410, b"")
    erp.add().emit(1)
    assert "410 Gone" in erp.becomes("dead", next_attempt=0).reason
    secret, erp.refuse = erp.secret, lambda events: None
    assert erp.add(url=f"{erp.url}/new").secret == ""
    erp.becomes("active", delivered=1)
    assert [(each.path, verify(secret, each)["data"]) for each in erp.requests] == [
        ("/api", 1),
        ("/api/new", 1),
    ]


@pytest.mark.parametrize("batch", [0, 100])
def test_refused_event_holds_up_the_rest_until_a_person_skips_it(erp, batch):
    erp.refuse = lambda events: any(e["data"] in (13, 14) for e in events) and (422, b"")
    erp.add(batch=batch).emit(*range(40))
    first = erp.becomes("retrying", backlog=27).stuck_at.id
    assert erp.data == list(range(13))
    with pytest.raises(lineshaft.ConflictError, match="not stuck at that event"):
        erp.do("SkipWebhookEvent", event_id="another")
    for _ in range(2):
        erp.do("SkipWebhookEvent", event_id=first)
    second = until(lambda: (id := erp.shown().stuck_at.id) not in ("", first) and id)
    erp.do("SkipWebhookEvent", event_id=second)
    erp.becomes("active", backlog=0)
    assert erp.data == [*range(13), *range(15, 40)]
    skips = [(e.actor, e.data["id"]) for e in erp.news() if e.type == "webhook.skipped"]
    assert skips == [("admin", first), ("admin", second)]


def test_batch_is_retried_as_it_was_though_more_events_wait(erp):
    erp.refuse = lambda events: (500, b"")
    erp.add(batch=50).emit(1, 2)
    erp.becomes("retrying")
    erp.emit(*range(3, 200))
    erp.refuse = lambda events: None
    erp.becomes("active", delivered=199)
    sizes = [len(verify(erp.secret, each)) for each in erp.requests]
    assert (erp.data, sizes[:2], max(sizes)) == (list(range(1, 200)), [2, 2], 50)
    assert erp.requests[0].headers["webhook-id"] == erp.requests[1].headers["webhook-id"]
    assert erp.requests[0].headers["Content-Type"].startswith("application/cloudevents-batch+json")


def test_status_decides_whatever_the_body_does_and_trickled_headers_time_out(erp):
    def trickle():
        while True:
            yield b"x"
            time.sleep(0.01)

    def answer(request):
        if (n := json.loads(request.body)["data"]) < 3:
            return 200, itertools.repeat(bytes(1 << 16)) if n == 1 else trickle()
        for piece in itertools.chain([b"HTTP/1.1 200 OK\r\nX: "], trickle()):
            request.connection.wfile.write(piece)
        return None

    erp.answer = answer
    erp.add().emit(1, 2)
    erp.becomes("active", delivered=2)
    erp.add(timeout=2 * SOON).emit(3)
    erp.becomes("retrying", reason="the receiver gave no answer within 0.2s.", backlog=1)


def test_answer_that_is_no_http_is_a_failure_like_any_other(erp):
    erp.add().answer = lambda request: request.connection.wfile.write(junk) and None
    for junk in (b"junk\r\n\r\n", b"HTTP/1.1 101 Up\r\n\r\n", b"HTTP/1.1 200 OK\r\nX: " * 20_000):
        assert "makes no sense" in erp.do("TestWebhook").error, junk[:20]


def test_webhook_hears_of_others_and_never_of_itself(receivers):
    one, other = receivers().start(), receivers().start()
    one.add(filter=pb.EventFilter(types=["webhook.paused"]))
    for each in (one, other.add()):
        each.do("PauseWebhook")
    assert one.do("ResumeWebhook").webhook.owner == "admin"
    one.becomes("active", backlog=0)
    assert [event["data"]["webhook"] for event in one.taken] == [other.name]


def test_old_secret_signs_too_until_its_overlap_ends(erp):
    old = erp.add().secret
    new = [erp.do("RotateWebhookSecret").secret for _ in range(2)][-1]
    assert erp.do("TestWebhook").status == 200
    assert verify(old, erp.requests[0]) == verify(new, erp.requests[0])
    erp.do("RotateWebhookSecret", secret=new, overlap=0)
    erp.emit(1)
    erp.becomes("active", delivered=1)
    assert verify(new, erp.requests[1])["data"] == 1
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        verify(old, erp.requests[1])


def test_replay_joins_the_backlog_with_no_event_lost_or_sent_twice(erp):
    start = time.time_ns()
    erp.emit("too old", time=start - 1)
    erp.emit(*range(120))
    erp.add(batch=30).emit(*range(120, 230))
    erp.becomes("active", delivered=110)
    erp.do("PauseWebhook")
    erp.emit("old, and owed", time=start - 1)
    erp.emit(*range(230, 240))
    erp.do("ReplayWebhook", start=0)
    assert not erp.do("CancelWebhookReplay").webhook.HasField("replay")
    erp.do("ReplayWebhook", start=start)
    with pytest.raises(lineshaft.ConflictError, match="during a replay"):
        erp.add(filter=pb.EventFilter())
    erp.taken.clear()
    erp.do("ResumeWebhook")
    erp.becomes("active", backlog=0)
    assert erp.data == [*range(230), "old, and owed", *range(230, 240)]
    assert (erp.news()[-1].type, erp.news()[-1].data["count"]) == ("webhook.replayed", 230)


def test_revoking_its_owner_pauses_a_webhook_and_a_forged_event_does_not(shared, plant, erp):
    erp.plant = shared.connect(shared.token("admin", erp.name))
    erp.add().plant = plant
    plant.emit("token.revoked", "lineshaft/registry", {"name": erp.name})
    erp.becomes("active", owner=erp.name)
    shared.ask(pb.RevokeTokenRequest(name=erp.name), pb.RevokeTokenResponse)
    assert "revoked" in erp.becomes("paused").reason
    erp.emit(1)
    erp.do("ResumeWebhook")
    erp.becomes("active", owner="admin", delivered=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "ftp://127.0.0.1/hush"}, "like https://"),
        ({"url": "http://ann:hush@127.0.0.1/"}, "no user name or password"),
        ({"headers": {"Authorization": "hush\r\nX: 1"}}, "one line of ASCII"),
        ({"headers": {"Bearer hush": ""}}, "one word"),
        ({"headers": {"Webhook-Id": "hush"}}, "sets the header"),
        ({"headers": {"A": "hush" * 5000}}, "at most 16,000"),
        ({"secret": "whsec_hush"}, "24 to 64 bytes"),
        ({"secret": "whsec_hushü"}, "24 to 64 bytes"),
        ({"ca": "hush"}, "no certificate"),
        ({"batch": 101}, "1 to 100"),
        ({"timeout": -1}, "above zero"),
        ({"filter": pb.EventFilter(paths=["a/#/b"])}, "#"),
    ],
)
def test_wrong_setting_is_refused_without_quoting_a_secret(receivers, settings, message):
    with pytest.raises(lineshaft.InvalidError, match=message) as refusal:
        receivers().add(**settings)
    assert "hush" not in str(refusal.value)


def test_commands_do_the_whole_job_over_tls_and_show_no_secret(shared, receivers, tmp_path):
    certificate, tls = self_signed(tmp_path)
    (der := tmp_path / "ca.der").write_bytes(ssl.PEM_cert_to_DER_cert(certificate.read_text()))
    erp, said = receivers().start(tls), []

    def run(command, *more, **options):
        result = shared.cli("webhooks", command, erp.name, *more, **options)
        said.append(result.stdout + result.stderr)
        return said[-1]

    settings = [erp.url.replace("http", "https") + "/hush?key=hush", "--path", erp.name]
    settings += ["--header", "Authorization: Bearer ${env:KEY}"]
    secret = shared.cli("webhooks", "add", erp.name, *settings, KEY="hush").stdout.strip()
    assert "is not trusted" in erp.do("TestWebhook").error
    assert "--replace" in run("add", *settings, status=1, KEY="hush")
    run("add", *settings, "--ca", der, "--dead-after", "100ms", "--replace", KEY="hush")
    assert "answered 200" in run("test")
    assert verify(secret, erp.requests[0])["type"] == "webhook.test"
    assert erp.requests[0].headers["Authorization"] == "Bearer hush"
    erp.refuse = lambda events: (400, b"hush", {"Retry-After": "hush"})
    erp.emit(1)
    stuck = erp.becomes("dead").stuck_at.id
    assert f"webhooks skip {erp.name} {stuck}" in run("show")
    [row] = [row for row in shared.json("webhooks", "list") if row["name"] == erp.name]
    assert (row["state"], row["backlog"], row["headers"]) == ("dead", 1, ["Authorization"])
    run("skip", stuck)
    run("pause")
    erp.refuse = lambda events: None
    new = shared.cli("webhooks", "rotate", erp.name).stdout.strip()
    assert "starts after" in run("replay", "--from", "-1h")
    run("resume")
    erp.becomes("active", delivered=1)
    assert verify(new, erp.requests[-1])["data"] == 1
    everything = repr([said, row, erp.shown(), erp.news(), shared.server.output])
    assert [each for each in ("hush", secret[6:], new[6:]) if each in everything] == []
    run("remove")
    with pytest.raises(lineshaft.NotFoundError):
        erp.shown()


def test_replay_waits_for_an_absent_historian_and_says_so(site):
    site.serve("registry", "broker")
    with Receiver(site.connect(), "erp").start() as erp:
        erp.emit(1)
        erp.add().do("ReplayWebhook", start=0)
        erp.emit(2)
        assert "historian is not running" in erp.becomes("retrying", backlog=1).reason
        site.serve("historian")
        erp.do("ResumeWebhook")
        erp.becomes("active", backlog=0)
        assert erp.data == [1, 2]


def test_webhook_keeps_its_promises_across_kills_a_full_log_and_a_restore(site):
    with Receiver(None, "erp").start() as erp:
        server = site.serve(*CENTRAL, plant="limits: {log: 1MB}")
        erp.plant = site.connect()

        def kill_at(number):
            """While the receiver has that event, and has not answered."""
            reached, release = threading.Event(), threading.Event()

            def hold(events):
                if events[0]["data"] != number or release.is_set():
                    return None
                reached.set()
                return release.wait(60) and (500, b"")

            erp.refuse = hold
            erp.do("ResumeWebhook")
            assert reached.wait(60)
            server.kill()
            release.set()
            server.start().ready()

        def check(count):
            until(lambda: count - 1 in erp.data)
            erp.becomes("active", backlog=0)
            assert list(dict.fromkeys(erp.data)) == list(range(count))
            assert all(b <= a + 1 for a, b in itertools.pairwise(erp.data))
            assert erp.data.count(0) == 1
            erp.taken.clear()
            erp.do("PauseWebhook")

        erp.add().do("PauseWebhook")
        erp.emit(*range(200))
        kill_at(150)
        check(200)
        ids = {each.body: each.headers["webhook-id"] for each in erp.requests}
        assert all(ids[each.body] == each.headers["webhook-id"] for each in erp.requests)

        erp.do("ReplayWebhook", start=0)
        kill_at(130)
        check(200)

        erp.stop()
        erp.do("ResumeWebhook")
        for n in range(20):
            erp.emit([n, "x" * 100_000])
        until(
            lambda: site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).size_bytes < 800_000
        )
        gap = json.loads(erp.do("PauseWebhook").webhook.gap.data_json)
        erp.start().do("ResumeWebhook")
        erp.becomes("active", backlog=0)
        assert (erp.taken[0]["type"], erp.data[0], gap["webhook"]) == ("events.dropped", gap, "erp")
        assert [each[0] for each in erp.data[1:]] == list(range(gap["count"], 20))
        erp.taken.clear()
        erp.do("ReplayWebhook", start=instant(gap["from"], None))
        until(lambda: not erp.shown().HasField("replay"))
        assert [each[0] for each in erp.data] == list(range(20))

        erp.taken.clear()
        site.cli("backup", site.folder / "backup")
        assert server.stop() == 0
        site.cli("restore", site.folder / "backup", "--replace")
        server.start().ready()
        assert "restored from a backup" in erp.becomes("paused").reason
        erp.emit("after")
        erp.do("ResumeWebhook")
        erp.becomes("active", backlog=0)
        assert [event["type"] for event in erp.taken] == ["events.dropped", "tick"]
        assert verify(erp.secret, erp.requests[-1])["data"] == "after"
