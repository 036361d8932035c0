"""Certificates, whom the gateway trusts, and which of a server's endpoints it will use."""

import hashlib
import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from asyncua import ua
from asyncua.crypto import security_policies as policies
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from lineshaft.drivers import NotSentError, ProblemError
from lineshaft_gateway.opcua.values import label

#: By the end of their URIs.
POLICIES: dict[str, Any] = {
    "None": policies.SecurityPolicyNone,
    "Basic256Sha256": policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": policies.SecurityPolicyAes256Sha256RsaPss,
    "Basic256": policies.SecurityPolicyBasic256,
    "Basic128Rsa15": policies.SecurityPolicyBasic128Rsa15,
}
_MAX_FILE = 1 << 20


def _content(file: Path, key: str) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(_MAX_FILE)
    except OSError as error:
        raise ProblemError(f"{file} cannot be read: {error.strerror}.", key) from None


def certificates(file: Path, key: str) -> list[x509.Certificate]:
    data = _content(file, key)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise ProblemError(f"{file} holds no certificate, as PEM or DER.", key) from None


def _names(certificate: x509.Certificate, kind: Any) -> list[Any]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except (x509.ExtensionNotFound, ValueError):
        return []
    return list(names.value.get_values_for_type(kind))


@dataclass(frozen=True)
class Identity:
    """The gateway's own."""

    chain: list[x509.Certificate]
    key: RSAPrivateKey
    uri: str

    @classmethod
    def load(cls, certificate: Path, key: Path) -> Self:
        chain, data = certificates(certificate, "certificate"), _content(key, "key")
        pem = b"-----BEGIN" in data
        load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
        try:
            private = load(data, None)
        except TypeError:
            raise ProblemError(f"{key} has a passphrase. Give a key without one.", "key") from None
        except (ValueError, UnsupportedAlgorithm):
            raise ProblemError(f"{key} holds no private key, as PEM or DER.", "key") from None
        if not isinstance(private, RSAPrivateKey) or private.public_key() != chain[0].public_key():
            raise ProblemError(f"{key} is not the RSA key of {certificate.name}.", "key")
        # A server compares it with the URI that the client gives for itself (Part 4, 6.1.3).
        if not (uris := _names(chain[0], x509.UniformResourceIdentifier)):
            raise ProblemError(
                f"{certificate} needs a URI in its subjectAltName, such as urn:plant:lineshaft.",
                "certificate",
            )
        return cls(chain, private, uris[0])


def trusted(chain: bytes | None, trust: Path | str | None, host: str, now: datetime) -> bytes:
    """The server's own certificate, as DER. Raises NotSentError unless `trust` covers it."""
    # Its issuers may follow it (Part 6, 6.7.2.3). With an RSA key, its length takes two bytes.
    own = (chain or b"")[: 4 + int.from_bytes((chain or b"")[2:4], "big")]
    try:
        certificate = x509.load_der_x509_certificate(own)
    except ValueError:
        raise NotSentError("the server shows no certificate that can be read") from None
    fingerprint = f"sha256:{hashlib.sha256(own).hexdigest()}"
    known = certificates(trust, "trust") if isinstance(trust, Path) else []
    # A pinned one needs no dates or names, which a PLC with a wrong clock gets wrong.
    if trust == fingerprint or certificate in known:
        return own
    why = 'is not the one in "trust"' if trust else "is not trusted yet"
    if issuer := next((each for each in known if _issued(each, certificate)), None):
        if not all(
            each.not_valid_before_utc <= now <= each.not_valid_after_utc
            for each in (certificate, issuer)
        ):
            why = "or its issuer's has expired, or is not valid yet"
        elif not _is_for(certificate, host):
            why = f'is not made out to "{host}"'
        else:
            return own
    thumbprint = hashlib.sha1(own, usedforsecurity=False).hexdigest().upper()
    raise NotSentError(
        f"the server's certificate {why}. If the machine shows the thumbprint {thumbprint}, "
        f'set "trust: {fingerprint}"'
    )


def _issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    with suppress(ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        certificate.verify_directly_issued_by(issuer)
        return issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    return False


def _is_for(certificate: x509.Certificate, host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host) in _names(certificate, x509.IPAddress)
    return host in [name.lower() for name in _names(certificate, x509.DNSName)]


def choose(
    endpoints: Sequence[ua.EndpointDescription], policy: str, mode: str, user: bool
) -> ua.EndpointDescription:
    """Exactly what the plant file asks for. The list comes unsigned, so it decides nothing."""
    offers: dict[tuple[str, str], ua.EndpointDescription] = {}
    for each in endpoints:
        if (each.EndpointUrl or "").startswith("opc.tcp"):
            name = label(each.SecurityPolicyUri, 100).rpartition("#")[2]
            offers.setdefault((name, each.SecurityMode.name.rstrip("_")), each)
    if not (endpoint := offers.get((policy, mode))):
        listed = ", ".join(_offer(*each) for each in list(offers)[:12]) or "nothing"
        keys = '"certificate" and "key"' if policy == "None" else '"security" and "mode"'
        raise NotSentError(
            f"the server does not offer the security {_offer(policy, mode)}, but {listed}. "
            f"Set {keys}"
        )
    kinds = {token.TokenType for token in endpoint.UserIdentityTokens or ()}
    if user and ua.UserTokenType.UserName not in kinds:
        raise NotSentError('the server takes no passwords. Remove "username" and "password"')
    if not user and kinds and ua.UserTokenType.Anonymous not in kinds:
        raise NotSentError(
            'the server lets nobody in without a name. Set "username" and "password"'
        )
    return endpoint


def _offer(policy: str, mode: str) -> str:
    return policy if policy == mode else f"{policy} ({mode})"
