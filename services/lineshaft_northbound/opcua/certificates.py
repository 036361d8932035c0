"""The server's certificate: the plant's own, or one that is made once."""

import ipaddress
import socket
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from lineshaft import LineshaftError, _durable, _retry
from lineshaft._sections import ProblemError
from lineshaft._site import EVERYWHERE

_DAYS = 20 * 365
_MAX_FILE = 1 << 20


@dataclass(frozen=True)
class Credentials:
    chain: list[x509.Certificate]
    key: RSAPrivateKey
    names: x509.SubjectAlternativeName

    @cached_property
    def der(self) -> bytes:
        return self.chain[0].public_bytes(serialization.Encoding.DER)

    @property
    def uri(self) -> str:
        return self.names.get_values_for_type(x509.UniformResourceIdentifier)[0]


def load(certificate: Path, key: Path) -> Credentials:
    """Raises ProblemError, with the key of the plant file that is at fault."""
    public, secret = _content(certificate, "certificate"), _content(key, "key")
    try:
        pem = b"-----BEGIN" in public
        chain = (
            x509.load_pem_x509_certificates(public)
            if pem
            else [x509.load_der_x509_certificate(public)]
        )
        names = chain[0].extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except ValueError:
        problem = f"{certificate} holds no certificate, as PEM or DER."
        raise ProblemError(problem, "certificate") from None
    except (x509.ExtensionNotFound, IndexError):
        # A client compares it with the URI that the server gives for itself (Part 4, 6.1.3).
        problem = f"{certificate} needs a URI in its subjectAltName, such as urn:plant:lineshaft."
        raise ProblemError(problem, "certificate") from None
    try:
        pem = b"-----BEGIN" in secret
        read = serialization.load_pem_private_key if pem else serialization.load_der_private_key
        private = read(secret, None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        problem = f"{key} holds no private key without a passphrase, as PEM or DER."
        raise ProblemError(problem, "key") from None
    if not isinstance(private, RSAPrivateKey) or private.public_key() != chain[0].public_key():
        raise ProblemError(f"{key} is not the RSA key of {certificate.name}.", "key")
    if not 2048 <= private.key_size <= 4096:
        raise ProblemError(f"{key} must have 2,048 to 4,096 bits.", "key")
    return Credentials(chain, private, names)


def kept_in(folder: Path, hosts: list[str]) -> Credentials:
    """It is never replaced unasked, since every client would have to trust the new one."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    named = [host for host in hosts if host not in EVERYWHERE]
    if not certificate.exists():
        _make(certificate, key, named)
    advice = f"Delete {certificate} to get a new one, which clients then have to trust."
    try:
        found = load(certificate, key)
    except ProblemError as error:
        raise LineshaftError(f"{error} {advice}") from None
    if missing := [host for host in named if _name(host) not in found.names]:
        _retry.log.warning("Its certificate does not name %s. %s", ", ".join(missing), advice)
    return found


def _make(certificate: Path, key: Path, hosts: list[str]) -> None:
    import ifaddr
    from asyncua.crypto import cert_gen

    machine = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    own = [str(ip.ip) for adapter in ifaddr.get_adapters() for ip in adapter.ips if ip.is_IPv4]
    names = map(_name, dict.fromkeys([machine, *hosts, "localhost", *own]))
    private = cert_gen.generate_private_key()
    made = cert_gen.generate_self_signed_app_certificate(
        private,
        f"Lineshaft on {machine}"[:64],
        {},
        [x509.UniformResourceIdentifier(f"urn:{machine}:lineshaft"), *names],
        [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH],
        _DAYS,
    )
    _durable.replace(key, cert_gen.dump_private_key_as_pem(private).decode())
    _durable.replace(certificate, made.public_bytes(serialization.Encoding.PEM).decode())


def _name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _content(file: Path, key: str) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(_MAX_FILE)
    except OSError as error:
        raise ProblemError(f"{file} cannot be read: {error.strerror}.", key) from None
