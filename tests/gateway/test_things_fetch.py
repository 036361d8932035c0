"""Getting a description from a server, and `discover`."""

import asyncio
import gzip
import itertools
import json
import re
import threading

import pytest

import lineshaft
from lineshaft_cli.browsing import browse
from lineshaft_gateway import things
from lineshaft_gateway.things.documents import MAX_BYTES
from tests.harness import Backend, free_port, until
from tests.harness.backend import self_signed
from tests.harness.mqtt_device import values

LAMP = {
    "title": "Desk lamp/2",
    "properties": {"on": {"type": "boolean", "forms": [{"href": "on"}]}},
}
JSON = json.dumps(LAMP).encode()


class Server(Backend):
    def __init__(self):
        super().__init__()
        self.root, self.routes = self.url.removesuffix("/api"), {}
        self.answer = lambda request: self.routes.get(request.path, (404, ""))


@pytest.fixture
def server():
    with Server().start() as server:
        yield server


def fetch(url, seconds=30, **options):
    return asyncio.run(things.fetch(url, seconds, **options))


def discover(url, **keys):
    return asyncio.run(browse({"url": url, **keys}, 0.1))


def moved(to):
    return 302, "", {"Location": to}


@pytest.mark.parametrize(
    ("base", "route"), [(None, "/lamps/2/on"), ("../v2/", "/lamps/v2/on"), ("/{v}/", "/1/on")]
)
def test_relative_links_lead_to_where_the_description_came_from(server, base, route):
    lamp = LAMP | {"base": base, "uriVariables": {"v": {"default": 1}}}
    server.routes = {"/td?key=1": moved("lamps/2/?key=2"), "/lamps/2/?key=2": (200, lamp)}
    keys, notes = things.device_of(fetch(f"{server.root}/td?key=1#top"), None, "lamp")
    assert (keys["url"], keys["signals"]["on"]["get"], notes) == (server.root, route, [])
    assert "application/td+json" in server.requests[0].headers["Accept"]


def test_five_redirects_are_followed_and_no_sixth(server):
    server.routes = {f"/{n}": moved(f"/{n - 1}") for n in range(1, 7)} | {"/0": (200, LAMP)}
    assert fetch(f"{server.root}/5")["title"] == LAMP["title"]
    with pytest.raises(lineshaft.LineshaftError, match="/6: it redirects more than 5 times"):
        fetch(f"{server.root}/6")
    assert len(server.to("/0")) == 1


@pytest.mark.parametrize(
    "to", ["http://127.0.0.1:{other}/", "//localhost:{own}/lamp", "https://127.0.0.1:{other}/"]
)
def test_redirect_to_another_server_is_not_followed(server, to):
    with Backend().start() as other:
        server.routes["/td"] = moved(to.format(other=other.port, own=server.port))
        with pytest.raises(lineshaft.LineshaftError, match="redirects to another server"):
            fetch(f"{server.root}/td")
        assert (other.requests, len(server.requests)) == ([], 1)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: (401, LAMP), "the answer is 401 Unauthorized"),
        (lambda: moved("http://[::"), "redirects to something that is no URL"),
        (lambda: (200, b"\n<html>"), "2: a Thing Description is JSON"),
        (lambda: (200, [LAMP]), "one JSON object"),
        (lambda: (200, b'{"unit": "\xb0C"}'), "JSON in UTF-8"),
        (lambda: (200, itertools.repeat(b" " * 65536)), "larger than the limit of 4 MB"),
        (lambda: (200, gzip.compress(b" " * 2**24), {"Content-Encoding": "gzip"}), "limit of 4 MB"),
        (lambda: (200, b"[" * 100_000), "nested too deeply"),
        (lambda: None, "disconnected"),
    ],
)
def test_what_is_no_description_is_refused_without_quoting_the_query(server, answer, message):
    server.routes["/td?key=s3cret"] = answer()
    with pytest.raises(lineshaft.LineshaftError, match=f"^{server.root}/td:.*{message}") as caught:
        fetch(f"{server.root}/td?key=s3cret")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    "answer",
    [
        (JSON.ljust(MAX_BYTES),),
        (gzip.compress(JSON), {"Content-Encoding": "gzip"}),
        (b"\xef\xbb\xbf" + JSON, {"Content-Type": "application/json; charset=utf-8"}),
        (JSON.decode().encode("utf-16"), {"Content-Type": "text/plain; charset=utf-16"}),
    ],
    ids=["at the limit", "compressed", "marked", "utf-16"],
)
def test_description_is_read_however_it_is_served(server, answer):
    server.routes["/td"] = 200, *answer
    assert fetch(f"{server.root}/td").items() >= LAMP.items()


def test_server_that_is_absent_or_never_finishes_is_unavailable(server):
    done = threading.Event()
    server.routes["/td"] = 200, (b" " for _ in iter(lambda: done.wait(0.02), True))
    with pytest.raises(lineshaft.UnavailableError, match=r"no description came within 0\.2 s"):
        fetch(f"{server.root}/td", 0.2)
    done.set()
    with pytest.raises(lineshaft.UnavailableError, match="cannot connect"):
        fetch(f"http://127.0.0.1:{free_port()}/td")


@pytest.mark.parametrize("url", ["ftp://HOST/", "HOST", "http://a:s3cret@HOST/", "http://HOST/\0"])
def test_wrong_url_is_refused_before_any_request(server, url):
    with pytest.raises(lineshaft.InvalidError, match="url") as caught:
        fetch(url.replace("HOST", f"127.0.0.1:{server.port}"))
    assert ("s3cret" in str(caught.value), server.requests) == (False, [])


def test_https_needs_a_trusted_certificate(tmp_path):
    certificate, tls = self_signed(tmp_path)
    with Server().start(tls) as server:
        server.routes["/td"], url = (200, LAMP), f"https://127.0.0.1:{server.port}/td"
        with pytest.raises(lineshaft.LineshaftError, match="cannot be trusted"):
            fetch(url)
        assert server.requests == []
        assert f"url: {url.removesuffix('/td')}\n" in discover(url, ca=str(certificate))


def test_discovered_plant_file_connects_the_thing(server, shared, plant, monkeypatch):
    monkeypatch.setenv("LAMP_TOKEN", "s3cret")
    server.routes = {"/lamps/2/": (200, LAMP), "/lamps/2/on": (200, True)}
    text = discover(f"{server.root}/lamps/2/", auth={"token": "${env:LAMP_TOKEN}"})
    assert "s3cret" not in text
    gateway = shared.gateway(text, name="thing-found")
    until(lambda: values(plant, "Desk-lamp-2") == {"on": True})
    assert gateway.stop() == 0
    assert {each.headers["Authorization"] for each in server.requests} == {"Bearer s3cret"}


def test_discover_logs_in_as_an_oauth_client(server):
    server.routes = {"/token": (200, {"access_token": "t0ken"}), "/td": (200, LAMP)}
    auth = {"token_url": f"{server.root}/token", "client_id": "a", "client_secret": "b"}
    assert "Desk-lamp-2:" in discover(f"{server.root}/td", auth=auth, headers={"X-Site": "7"})
    sent = server.to("/td")[0].headers
    assert (sent["Authorization"], sent["X-Site"]) == ("Bearer t0ken", "7")


@pytest.mark.parametrize("place", ["/.well-known/wot", "/"])
def test_discover_finds_the_description_of_a_bare_server(server, place):
    with pytest.raises(lineshaft.LineshaftError, match=r"well-known/wot: the answer is 404"):
        discover(server.root)
    server.routes[place] = 200, LAMP | {"base": "/", "title": "services"}
    assert re.search(r"(?m)^  thing:$[\s\S]*get: /on", discover(server.root))


@pytest.mark.parametrize(
    ("bases", "url", "warning"),
    [
        (["http://localhost:3000"], "http://127.0.0.1:3000", "taken to mean 127.0.0.1"),
        (["mqtt://0.0.0.0"], "mqtt://127.0.0.1:1883", "taken to mean 127.0.0.1"),
        (["mqtt://broker.example"], "mqtt://broker.example:1883", "lead to another host"),
        (["http://lamp.example", "http://127.0.0.1:1"], "http://127.0.0.1:1", "of its servers"),
    ],
)
def test_discover_says_where_the_links_lead(server, capsys, bases, url, warning):
    server.routes["/td"] = (
        200,
        {"properties": {"on": {"forms": [{"href": f"{b}/on"} for b in bases]}}},
    )
    assert f"url: {url}\n" in discover(f"{server.root}/td")
    assert warning in " ".join(capsys.readouterr().err.split())
