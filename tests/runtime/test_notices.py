import asyncio
import email
import itertools
import json
import socket
from contextlib import ExitStack
from email import policy
from pathlib import Path

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lineshaft
from lineshaft_definitions import documents
from lineshaft_definitions import plant as plants
from lineshaft_runtime import notices
from lineshaft_runtime.interpreter.messages import ForNotice
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.notices import mail
from tests.harness import until
from tests.harness.backend import Backend, self_signed
from tests.harness.processes import free_port

pytestmark = pytest.mark.filterwarnings("ignore::Warning:aiosmtpd")

PEOPLE = """
people:
  ann: {roles: [Shift lead], email: ann@example.com}
  bob: {roles: [Shift lead, quality], email: bob@example.com}
  cy: {roles: [Shift lead, stores]}
"""


class Post:
    """A mail server. It gives each of `refusals` once, by address."""

    def __init__(self):
        self.port, self.envelopes, self.refusals = free_port(), [], {}

    async def handle_RCPT(self, server, session, envelope, address, options):
        if refusal := self.refusals.pop(address, None):
            return refusal
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        return "250 OK"

    @property
    def messages(self):
        return [read(each.content) for each in self.envelopes]

    def keys(self, more=""):
        return f"mail: {{host: 127.0.0.1, port: {self.port}, from: Süd <p@example.com>, {more}}}"


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def serve(**options):
            post = Post()
            controller = Controller(post, "127.0.0.1", post.port, server_hostname="m", **options)
            controller.start()
            stack.callback(controller.stop)
            return post

        yield serve


@pytest.fixture
def backend():
    with Backend().start() as backend:
        yield backend


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("tls"))


def read(content):
    return email.message_from_bytes(content, policy=policy.default)


def sender(keys):
    found = documents.parse(f"notify: {{{keys}}}{PEOPLE}", "plant.yaml")
    return notices.Notices(plants.parse(found, Path("plant.yaml")), None, None)


def notice(text="hot", to=(), subject="", webhook="", data=None):
    return ForNotice("n1", text, list(to), subject, webhook, data or {}, 10**18)


def send(to_whom, owner="", **parts):
    to_whom = sender(to_whom) if isinstance(to_whom, str) else to_whom
    return asyncio.run(to_whom.send(Run("r", "p", 1, owner=owner), 1, notice(**parts)))


def test_mail_reaches_each_address_person_and_role_once(serve):
    post = serve()
    to = ["ann", "shift_lead", "Bob@example.com", "jörg@straße.example"]
    reply = send(post.keys(), text="Öl 95 °C\n.\n温度", to=to, data={"oven": 1})
    expected = ["ann@example.com", "Bob@example.com", "jörg@xn--strae-oqa.example"]
    assert (reply.error, reply.value) == ("", {"to": expected})
    [message] = post.messages
    assert post.envelopes[0].rcpt_tos == expected
    assert (message["Subject"], message["From"]) == ("Öl 95 °C", "Süd <p@example.com>")
    assert message.get_content().splitlines() == ["Öl 95 °C", ".", "温度", "", "oven: 1"]
    assert message["Message-ID"] == "<n1@example.com>"


@settings(max_examples=60)
@given(st.text(st.characters(), max_size=300))
@example("a\r\nBcc: eve@example.com")
@example("=?utf-8?q?a=0D=0ABcc:_eve@example.com?=")
@example("a\u2028Bcc: x\x85\x0bTo: y\n\nbody")
@example("x" * 2000)
def test_no_subject_or_text_adds_a_header(text):
    def names(**parts):
        content = mail.compose("p@example.com", notice(**parts), "p", ["a@example.com"])
        assert content.isascii()
        assert max(map(len, content.split(b"\r\n"))) <= 998
        return read(content).keys()

    assert names(subject=text) == names(text=text) == names()


@pytest.mark.parametrize(
    ("to", "words"),
    [
        (["anne"], 'Did you mean "ann"'),
        (["stores"], 'has no "email"'),
        (["a@example.com\r\nRCPT TO:<eve@example.com>"], "no e-mail address"),
        (["a@example.com, eve@example.com"], "no e-mail address"),
        ([], "1 to 100 recipients"),
        ([f"a{n}@example.com" for n in range(101)], "1 to 100 recipients"),
    ],
)
def test_wrong_recipient_fails_for_good(to, words):
    reply = send(Post().keys(), to=to)
    assert reply.lasting
    assert words in reply.error


def test_only_a_failure_that_time_may_mend_is_tried_again(serve):
    post = serve(data_size_limit=2000)
    post.refusals = {"ann@example.com": "550 who?", "bob@example.com": "451 later"}
    replies = [send(post.keys(), to=[name]) for name in ("ann", "bob")]
    replies += [send(post.keys(), to=["ann"], text="x " * n) for n in (2000, 10**6)]
    replies += [send(Post().keys(), to=["ann"]), send("", to=["ann"])]
    assert [each.lasting for each in replies] == [True, False, True, True, False, True]
    words = ["550 who?", "451 later", "552", "1 MB", "cannot be reached", "no mail server"]
    assert all(word in each.error for word, each in zip(words, replies, strict=True))


def test_refused_address_keeps_no_other_from_getting_the_mail_once(serve):
    post = serve()
    post.refusals = {"x@example.com": "550 who?", "bob@example.com": "451 later"}
    same = sender(post.keys())
    first, second = (send(same, to=["x@example.com", "ann", "bob"]) for _ in range(2))
    assert (bool(first.error), first.lasting, second.error) == (True, False, "")
    assert second.value["refused"] == {"x@example.com": "550 who?"}
    assert [e.rcpt_tos for e in post.envelopes] == [["ann@example.com"], ["bob@example.com"]]


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_password_goes_only_to_a_server_with_a_trusted_certificate(serve, certificate, security):
    file, tls = certificate
    logins = []

    def check(server, session, envelope, mechanism, login):
        logins.append((login.password, bool(server.transport.get_extra_info("ssl_object"))))
        good = login.password == b"s3cret"
        return AuthResult(success=good, handled=False, message=None if good else "535 not wr0ng")

    key = {"starttls": "tls_context", "tls": "ssl_context"}[security]
    post = serve(authenticator=check, auth_require_tls=False, **{key: tls})
    keys = post.keys(f"security: {security}, user: u, password: s3cret")
    reply = send(keys, to=["ann"])
    assert ("is not trusted" in reply.error, reply.lasting, logins) == (True, True, [])
    assert send(f"{keys}, ca: {file}", to=["ann"]).error == ""
    assert (logins, len(post.messages)) == ([(b"s3cret", True)], 1)
    reply = send(f"{keys}, ca: {file}".replace("s3cret", "wr0ng"), to=["ann"])
    assert (reply.lasting, "login" in reply.error, "wr0ng" in reply.error) == (True, True, False)


def test_server_without_starttls_gets_nothing(serve):
    post = serve()
    reply = send(post.keys("security: starttls"), to=["ann"])
    assert (reply.lasting, "STARTTLS" in reply.error, post.envelopes) == (True, True, [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("mail: {host: m.example, from: a@b, user: u, password: s3cret, security: none}", "clear"),
        ("mail: {host: m.example, from: a@b, password: s3cret}", "go together"),
        ("mail: {host: 'm.example:25', from: a@b}", '"port" apart'),
        ("mail: {host: m.example, from: nobody}", "no e-mail address"),
        ("webhooks: {chat: 'chat.example/s3cret'}", "like https://"),
        ("webhooks: {chat: 'https://u:s3cret@chat.example'}", "no user name"),
        ('webhooks: {chat: {url: "http://c", headers: {A: "s3cret\\nB: 1"}}}', "one line"),
        ("webhooks: {chat: '${env:NO_SUCH_HOOK}'}", "NO_SUCH_HOOK is not set"),
        ("ca: none.pem", "no file with a certificate"),
    ],
)
def test_wrong_settings_are_refused_with_their_line_and_without_their_secret(keys, words):
    with pytest.raises(lineshaft.FileError, match=f"plant.yaml:1: .*{words}") as raised:
        sender(keys)
    assert "s3cret" not in str(raised.value)


def test_webhook_gets_json_and_a_key_and_its_endless_answer_is_not_read(backend):
    backend.answer = lambda request: (200, itertools.repeat(b"x" * 1000))
    keys = f"webhooks: {{chat: {{url: '{backend.url}', headers: {{X-Key: k}}}}}}"
    assert send(keys, webhook="chat", text='"Öl"\n', data={"n": 2**60}).value == {"status": 200}
    [request] = backend.requests
    assert json.loads(request.body) == {"text": '"Öl"\n', "n": 2**60}
    assert (request.headers["Idempotency-Key"], request.headers["X-Key"]) == ("n1", "k")


def test_webhook_follows_no_redirect_and_its_errors_hold_no_secret(backend):
    same = sender(f"webhooks: {{chat: '{backend.url}/s3cret'}}")
    for code, lasting in {307: True, 404: True, 429: False, 503: False, None: False}.items():
        backend.answer = lambda request, code=code: code and (code, request.path)
        reply = send(same, webhook="chat")
        assert (reply.lasting, str(code or "broke off") in reply.error) == (lasting, True)
        assert "s3cret" not in reply.error
    assert [each.path for each in backend.requests] == ["/api/s3cret"] * 5


def test_webhook_needs_a_trusted_certificate(certificate):
    with Backend().start(certificate[1]) as backend:
        keys = f"webhooks: {{chat: '{backend.url.replace('http', 'https')}'}}"
        assert "is not trusted" in send(keys, webhook="chat").error
        assert send(f"{keys}, ca: {certificate[0]}", webhook="chat").error == ""
        assert len(backend.requests) == 1


def test_silent_server_holds_up_only_its_own_notices(backend, monkeypatch):
    async def both(same):
        run, count = Run("r", "p", 1), notices.AT_ONCE * 3
        stuck = [asyncio.create_task(same.send(run, 1, notice(to=["ann"]))) for _ in range(count)]
        assert (await same.send(run, 1, notice(webhook="chat"))).error == ""
        assert not any(task.done() for task in stuck)
        for task in stuck:
            task.cancel()
        await asyncio.wait(stuck)
        monkeypatch.setattr(notices, "SECONDS", 0.05)
        return await same.send(run, 1, notice(to=["ann"]))

    post = Post()
    with socket.create_server(("127.0.0.1", post.port)):
        reply = asyncio.run(both(sender(f"{post.keys()}, webhooks: {{chat: '{backend.url}'}}")))
    assert ("no answer" in reply.error, reply.lasting) == (True, False)


def test_personal_process_reaches_only_known_people_and_named_webhooks(serve, backend):
    same = sender(f"{serve().keys()}, webhooks: {{chat: '{backend.url}'}}")
    allowed = [{"to": ["quality", "ann@example.com"]}, {"webhook": "chat"}]
    assert [send(same, "ann", **each).error for each in allowed] == ["", ""]
    for each in ({"to": ["eve@example.com"]}, {"webhook": backend.url}):
        assert "a personal process may only" in send(same, "ann", **each).error


def test_data_may_choose_the_path_of_a_webhook_but_not_its_host(shared, plant, backend, line):
    answers = [(200, {}), (503, {})]
    backend.answer = lambda request: answers.pop()
    shared.push(f"""
        process: {line}
        inputs: {{part: string, url: string}}
        steps:
          - {{notify: a, webhook: "{backend.url}/${{part}}", retry: {{times: 1, pause: 1ms}}}}
          - {{notify: b, webhook: "${{url}}"}}
    """)
    with Backend().start() as other:
        with pytest.raises(lineshaft.CallError, match="cannot come from a run's data"):
            plant.call(f"services/{line}", {"part": "7", "url": other.url})
        assert other.requests == []
    first, second = backend.to("/api/7")
    assert first.headers["Idempotency-Key"] == second.headers["Idempotency-Key"]


def test_mail_server_and_people_follow_the_plant_file(site, serve):
    post = serve()
    site.file("process: p\nsteps: [{notify: hot, to: quality}]", "p.yaml")
    server = site.up("processes: p.yaml")
    plant = site.connect()
    with pytest.raises(lineshaft.CallError, match="no mail server"):
        plant.call("services/p")
    site.file(f"processes: p.yaml\nnotify: {{{post.keys()}}}{PEOPLE}", "plant.yaml")
    until(lambda: "is applied (" in server.output)
    plant.call("services/p")
    assert [each["To"] for each in post.messages] == ["bob@example.com"]
