"""Secrets and signatures, as Standard Webhooks 1.0 has them."""

import base64
import hmac
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from lineshaft import ConflictError, InvalidError, _times

MAX_SECRETS = 5
_PREFIX = "whsec_"


@dataclass(frozen=True)
class Secret:
    text: str = field(repr=False)
    until: int = _times.LATEST

    @property
    def key(self) -> bytes:
        return base64.b64decode(self.text.removeprefix(_PREFIX), validate=True)


def secret(given: str) -> Secret:
    """Makes one where none is given."""
    made = Secret(given.strip() or _PREFIX + base64.b64encode(os.urandom(32)).decode())
    try:
        if made.text.startswith(_PREFIX) and 24 <= len(made.key) <= 64:
            return made
    except ValueError:
        pass
    raise InvalidError(
        f'a secret is "{_PREFIX}" and 24 to 64 bytes in base64. Leave it out to get one.'
    )


def rotated(secrets: Sequence[Secret], new: Secret, overlap: int, now: int) -> list[Secret]:
    """The newest comes first. All older ones stay, so a repeated request ends none early."""
    older = [Secret(s.text, min(s.until, now + overlap)) for s in secrets if s.text != new.text]
    kept = [new, *(each for each in older if each.until > now)]
    if len(kept) > MAX_SECRETS:
        raise ConflictError(
            f"{MAX_SECRETS} secrets of this webhook are in use. Rotate with an overlap of 0."
        )
    return kept


def headers(secrets: Sequence[Secret], id: str, body: bytes, now: int) -> dict[str, str]:
    stamp = str(now // _times.SECOND)
    signed = f"{id}.{stamp}.".encode() + body
    digests = (hmac.digest(each.key, signed, "sha256") for each in secrets if each.until > now)
    signatures = " ".join(f"v1,{base64.b64encode(each).decode()}" for each in digests)
    return {"webhook-id": id, "webhook-timestamp": stamp, "webhook-signature": signatures}
