"""The security that the server offers, and the password that a client sends (Part 4, 7.41)."""

import hmac
import re
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import security_policies, uacrypto

from lineshaft._site import join
from lineshaft_northbound.opcua.certificates import Credentials
from lineshaft_northbound.opcua.channels import NO_SECURITY, Channel
from lineshaft_northbound.opcua.standard import PRODUCT_URI
from lineshaft_northbound.opcua.values import Codes, StatusError

#: The weakest first.
_POLICIES: list[Any] = [
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes256Sha256RsaPss,
]
_DECRYPT: dict[str, Any] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_TOKEN = re.compile(rb"[!-~]{1,200}")
_MAX_PASSWORD = 2048
Security = ua.MessageSecurityMode


class Endpoints:
    def __init__(self, credentials: Credentials, plain: bool) -> None:
        """A channel without security always opens, since a client asks for the endpoints on it."""
        self.credentials, self.plain = credentials, plain
        own, *issuers = credentials.chain
        factory: Any = security_policies.SecurityPolicyFactory
        self.factories = [
            factory(policy, Security.SignAndEncrypt, own, credentials.key, None, issuers)
            for policy in _POLICIES
        ]

    def application(self, channel: Channel, asked: str | None) -> ua.ApplicationDescription:
        """Under the address that the client has used, which may lie before a router."""
        address = join(channel.host, channel.port)
        with suppress(ValueError):
            if (url := urlsplit((asked or "")[:300])).hostname:
                address = join(url.hostname, url.port or channel.port)
        return ua.ApplicationDescription(
            ApplicationUri=self.credentials.uri,
            ProductUri=PRODUCT_URI,
            ApplicationName=ua.LocalizedText("Lineshaft"),
            ApplicationType=ua.ApplicationType.Server,
            DiscoveryUrls=[f"opc.tcp://{address}"],
        )

    def described(self, channel: Channel, asked: str | None) -> list[ua.EndpointDescription]:
        server = self.application(channel, asked)
        return [
            ua.EndpointDescription(
                EndpointUrl=server.DiscoveryUrls[0],
                Server=server,
                ServerCertificate=self.credentials.der,
                SecurityMode=Security.None_ if policy is NO_SECURITY else Security.SignAndEncrypt,
                SecurityPolicyUri=policy.URI,
                UserIdentityTokens=_ways_in(policy),
                TransportProfileUri=_TRANSPORT,
                SecurityLevel=ua.Byte(level),
            )
            for level, policy in enumerate([NO_SECURITY, *_POLICIES])
            if self.plain or policy is not NO_SECURITY
        ]

    def token(self, identity: Any, nonce: bytes) -> str:
        """The Lineshaft token in a password. Never empty."""
        if not isinstance(identity, ua.UserNameIdentityToken):
            raise StatusError(Codes.BadIdentityTokenRejected, "it sent no user name and password")
        secret = (identity.Password or b"")[:_MAX_PASSWORD]
        if identity.EncryptionAlgorithm:
            key, size = self.credentials.key, self.credentials.key.key_size // 8
            blocks = (secret[at : at + size] for at in range(0, len(secret), size))
            try:
                plain = b"".join(_DECRYPT[identity.EncryptionAlgorithm](key, b) for b in blocks)
            except (KeyError, ValueError):
                plain = b""
            plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
            # The nonce keeps a recorded password from working again.
            if not hmac.compare_digest(plain[-len(nonce) :], nonce):
                raise StatusError(Codes.BadIdentityTokenInvalid, "its password cannot be decrypted")
            secret = plain[: -len(nonce)]
        if not _TOKEN.fullmatch(secret := secret.strip()):
            raise StatusError(Codes.BadUserAccessDenied, "its password is no token")
        return secret.decode()


def _ways_in(policy: Any) -> list[ua.UserTokenPolicy]:
    # Without a secure channel the password is still encrypted, by a client that can.
    ways = (
        {"encrypted": _POLICIES[1], "plain": NO_SECURITY}
        if policy is NO_SECURITY
        else {"password": policy}
    )
    return [
        ua.UserTokenPolicy(name, ua.UserTokenType.UserName, SecurityPolicyUri=each.URI)
        for name, each in ways.items()
    ]
