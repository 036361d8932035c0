import asyncio
import hashlib
import json
import re
import ssl
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

import lineshaft
from lineshaft.drivers import NotSentError
from lineshaft_cli.browsing import browse
from lineshaft_gateway.opcua import security
from tests.harness import Proxy, free_port, until
from tests.harness.opcua import Press, shows

PAGE = (Path(__file__).parents[2] / "docs/drivers/opcua.md").read_text()
[ONE_LINER] = re.findall(r"```sh\n(openssl .*)\n```", PAGE)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    new = "openssl req -x509 -newkey rsa:2048 -nodes -days 2"
    for command in [
        ONE_LINER,
        f"{new} -subj /CN=Authority -keyout authority.key -out authority.pem",
        f"{new} -subj /CN=Press -keyout press.key -out press.pem -CA authority.pem"
        " -CAkey authority.key -addext subjectAltName=URI:urn:press,IP:127.0.0.1",
        "openssl x509 -in press.pem -outform der -out press.der",
        "openssl rsa -in gateway.key -aes128 -passout pass:abcd -out locked.key",
    ]:
        subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def press(files):
    with Press(files / "press.pem", files / "press.key") as press:
        press.variable("Force", 1.5)
        yield press


@pytest.fixture
def secure(files):
    names = {"certificate": "gateway.pem", "key": "gateway.key", "trust": "press.der"}
    return {key: str(files / name) for key, name in names.items()}


def fingerprint(files):
    return f"sha256:{hashlib.sha256((files / 'press.der').read_bytes()).hexdigest()}"


def outcome(url, **keys):
    """The plant file that is discovered, or why there is none."""
    try:
        return asyncio.run(browse({"url": url} | keys, 1))
    except lineshaft.LineshaftError as error:
        return str(error)


def test_devices_gives_the_reason_for_a_refusal_and_its_advice_works(
    shared, plant, press, files, secure, monkeypatch
):
    monkeypatch.setattr(press, "token_lifetime", 3000)
    base = {"url": press.url, "signals": {"force": {"at": "ns=2;s=Force", "writable": True}}}
    user = secure | {"username": "anna", "password": "${env:PASSWORD}"}
    devices = {
        "secure/good": base | user | {"trust": fingerprint(files)},
        "secure/untrusted": base | user | {"trust": None},
        "secure/wrong": base | user | {"password": "gue55"},
    }
    gateway = shared.gateway(json.dumps({"devices": devices}), name="secure", PASSWORD="s3cret")
    shows(plant, "secure/good", force=1.5)
    until(lambda: not any("yet" in d.reason[-4:] for d in plant.devices("secure")))
    listed = {each["path"]: each["reason"] for each in shared.json("devices", "secure")}
    assert f'set "trust: {fingerprint(files)}"' in listed["secure/untrusted"]
    assert 'refused the login: BadUserAccessDenied. Check "username"' in listed["secure/wrong"]
    until(lambda: press.renewals)
    plant.write("secure/good/force", 2.5)
    shows(plant, "secure/good", force=2.5)
    assert list(plant.history("secure/good/force").values) == [1.5, 2.5]
    assert gateway.stop() == 0
    assert not re.search("s3cret|gue55|Traceback", gateway.output + str(listed))


@pytest.mark.parametrize(
    ("keys", "policy", "mode"),
    [
        ({}, "Basic256Sha256", "SignAndEncrypt"),
        ({"mode": "sign"}, "Basic256Sha256", "Sign"),
        ({"security": "Aes128_Sha256_RsaOaep"}, "Aes128_Sha256_RsaOaep", "SignAndEncrypt"),
        ({"security": "Aes256_Sha256_RsaPss", "mode": "Sign"}, "Aes256_Sha256_RsaPss", "Sign"),
    ],
)
def test_link_has_the_policy_and_mode_asked_for(press, secure, keys, policy, mode):
    wire = bytearray()
    with Proxy(press.port) as proxy:
        proxy.filter = lambda direction, data: wire.extend(data) or data
        found = outcome(f"opc.tcp://{proxy.url}", **secure, **keys, username="a", password="s3cret")
    assert "s=Force" in found
    used = press.processors[-1]._connection.security_policy
    assert (used.URI.partition("#")[2], used.Mode.name) == (policy, mode)
    assert (b"Force" in wire, b"s3cret" in wire) == (mode == "Sign", False)
    assert used.peer_certificate == ssl.PEM_cert_to_DER_cert(
        Path(secure["certificate"]).read_text()
    )


def test_other_certificate_than_the_trusted_one_gets_no_login(press, files, secure):
    press.logins.clear()
    for trust in (str(files / "gateway.pem"), "sha256:" + "0" * 64):
        assert 'is not the one in "trust"' in outcome(press.url, **secure | {"trust": trust})
        refusal = outcome(press.url, trust=trust, username="a", password="s3cret")
        assert "the password is held back" in refusal
    assert press.logins == []


def test_authority_vouches_only_for_its_host_and_its_time(press, files, secure):
    authority, now = files / "authority.pem", datetime.now(UTC)
    assert "s=Force" in outcome(press.url, **secure | {"trust": str(authority)})
    own, later = (files / "press.der").read_bytes(), now + timedelta(days=3)
    with pytest.raises(NotSentError, match='not made out to "mill"'):
        security.trusted(own, authority, "mill", now)
    with pytest.raises(NotSentError, match="has expired"):
        security.trusted(own, authority, "127.0.0.1", later)
    assert security.trusted(own + b"its issuer", files / "press.pem", "mill", later) == own


def test_gateway_never_settles_for_other_security(press, secure, monkeypatch):
    endpoints = press.server.iserver.endpoints
    press.logins.clear()
    monkeypatch.setattr(press.server.iserver, "endpoints", [endpoints[0], endpoints[2]])
    assert "Basic256Sha256 (SignAndEncrypt), but None, Basic256Sha256 (Sign)." in outcome(
        press.url, **secure
    )
    monkeypatch.setattr(press.server.iserver, "endpoints", endpoints[1:2])
    assert 'but Basic256Sha256 (SignAndEncrypt). Set "certificate" and "key"' in outcome(press.url)
    assert press.logins == []


def test_password_is_unprotected_only_where_the_file_says_so(press, secure, monkeypatch):
    user, trust = {"username": "anna", "password": "s3cret"}, secure["trust"]
    assert "s=Force" in outcome(press.url, **user, trust=trust)
    press.logins.clear()
    assert 'To send it unprotected, set "security: None"' in outcome(press.url, **user)
    for endpoint in press.server.iserver.endpoints:
        monkeypatch.setattr(
            endpoint.UserIdentityTokens[-1], "SecurityPolicyUri", security.POLICIES["None"].URI
        )
    for keys in ({}, {"trust": trust}, secure | {"mode": "Sign"}):
        assert "wants the password as readable text" in outcome(press.url, **user, **keys)
    assert press.logins == []
    assert "s=Force" in outcome(press.url, **user, security="None")


def test_server_says_what_it_wants_of_the_gateway(press, secure, monkeypatch):
    endpoint = press.server.iserver.endpoints[0]
    anonymous, *_, by_name = endpoint.UserIdentityTokens
    monkeypatch.setattr(endpoint, "UserIdentityTokens", [by_name])
    assert 'Set "username" and "password"' in outcome(press.url)
    monkeypatch.setattr(endpoint, "UserIdentityTokens", [anonymous])
    assert "takes no passwords" in outcome(press.url, username="a", password="b")

    async def distrust(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    monkeypatch.setattr(press.server.iserver, "certificate_validator", distrust)
    assert "Untrusted. Have it trust the gateway's certificate" in outcome(press.url, **secure)


def test_error_in_place_of_a_secure_channel_is_explained(press, secure):
    error = ua.ErrorMessage(ua.StatusCode("BadSecurityChecksFailed"), "no")
    error = ua.ua_binary.uatcp_to_binary(ua.MessageType.Error, error)
    with Proxy(press.port) as proxy:
        proxy.filter = lambda direction, data: (
            error if (direction, data[:3]) == ("down", b"OPN") and b"Basic256" in data else data
        )
        refusal = outcome(f"opc.tcp://{proxy.url}", **secure)
    assert "refused a secure channel: BadSecurityChecksFailed. Have it trust" in refusal


def test_what_is_no_server_is_named_as_such(press):
    assert "connection refused" in outcome(f"opc.tcp://127.0.0.1:{free_port()}")
    with Proxy(press.port) as proxy:
        proxy.filter = lambda way, data: (
            data if way == "up" else b"HTTP/1.1 400 Bad Request\r\n\r\n"
        )
        assert "is not OPC UA" in outcome(f"opc.tcp://{proxy.url}")
        proxy.stall()
        assert "did not answer" in outcome(f"opc.tcp://{proxy.url}", timeout="100ms")


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"url": "opc.tcp://anna:s3cret@127.0.0.1:1"}, "cannot hold a user"),
        ({"password": "s3cret"}, 'needs a "username"'),
        ({"security": "Basic256Sha265"}, 'Did you mean "Basic256Sha256"'),
        ({"mode": "Sign"}, 'needs both "certificate" and "key"'),
        ({"mode": "None", "certificate": "gateway.pem", "key": "gateway.key"}, "no certificate is"),
        ({"trust": "press.pem"}, 'needs both "certificate" and "key"'),
        ({"trust": "sha256:12"}, "64 hexadecimal digits"),
        ({"trust": "absent.pem"}, "there is no file"),
        ({"certificate": "gateway.key", "key": "gateway.key"}, "holds no certificate"),
        ({"certificate": "gateway.pem", "key": "gateway.pem"}, "holds no private key"),
        ({"certificate": "gateway.pem", "key": "press.key"}, "is not the RSA key of gateway.pem"),
        ({"certificate": "gateway.pem", "key": "locked.key"}, "has a passphrase"),
        ({"certificate": "authority.pem", "key": "authority.key"}, "needs a URI"),
        ({"signals": {"a": {"at": "Force"}}}, 'is no node id. One looks like "ns=2;s=Force"'),
        ({"signals": {"a": {"at": "i=1", "index": 0, "writable": True}}}, "cannot be written"),
    ],
)
def test_wrong_key_is_refused_before_any_connection(files, monkeypatch, keys, why):
    monkeypatch.chdir(files)
    with pytest.raises(lineshaft.InvalidError, match=re.escape(why)) as caught:
        asyncio.run(browse({"url": f"opc.tcp://127.0.0.1:{free_port()}"} | keys, 1))
    assert "s3cret" not in str(caught.value)


def test_example_in_the_manual_passes_check_and_a_bare_url_gets_advice(site):
    [text] = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    text += "  bare: {url: 'opc.tcp://press', security: None, mode: None}"
    said = site.cli("check", site.file(text))
    assert ": ok" in said.stdout
    assert re.findall(r"(\S+): it reads nothing", said.stderr) == ["bare"]
