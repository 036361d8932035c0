"""A notice as an e-mail."""

import asyncio
import base64
import json
import socket
import ssl
from contextlib import suppress
from email import policy
from email.header import Header
from email.message import EmailMessage
from email.utils import format_datetime, formataddr, parseaddr
from typing import Any

import aiosmtplib

from lineshaft import _retry, _times
from lineshaft_chassis.outbound import UnsentError, cause
from lineshaft_definitions import notify
from lineshaft_definitions.notify import MailServer
from lineshaft_runtime.interpreter.messages import ForNotice
from lineshaft_runtime.notices.outlets import CA_PLACE

MAX_SUBJECT = 200
#: Headers go out as they are set. Python would decode "=?utf-8?q?=0A?=" into a new line.
_POLICY = policy.SMTPUTF8.clone(refold_source="none")
_GOODBYE_SECONDS = 1.0


def compose(sender: str, notice: ForNotice, process: str, to: list[str]) -> bytes:
    name, bare = parseaddr(sender)
    bare = notify.address(bare)
    lines = [notice.text]
    if notice.data:
        facts = notice.data if isinstance(notice.data, dict) else {"data": notice.data}
        lines += ["", *(f"{key}: {_shown(value)}" for key, value in facts.items())]
    subject = notice.subject or notice.text.strip().partition("\n")[0] or process
    subject = _one_line(subject[:MAX_SUBJECT])
    plain = subject.isascii() and "=?" not in subject
    headers = {
        "From": formataddr((name, bare)) if bare.isascii() else bare,
        "To": ",\n ".join(to),
        "Subject": Header(subject, "ascii" if plain else "utf-8", header_name="Subject").encode(),
        "Date": format_datetime(_times.to_datetime(notice.made)),
        "Message-ID": f"<{notice.id}@{bare.rpartition('@')[2]}>",
        # No out-of-office reply (RFC 3834, 5).
        "Auto-Submitted": "auto-generated",
    }
    message = EmailMessage(_POLICY)
    for key, value in headers.items():
        message.set_raw(key, value)
    text = "\n".join(lines).encode(errors="replace").decode()
    message.set_content(text, cte="quoted-printable")
    return message.as_bytes()


async def send(
    server: MailServer,
    notice: ForNotice,
    process: str,
    to: list[str],
    served: dict[str, str],
    tls: ssl.SSLContext,
) -> dict[str, Any]:
    """`served` gets each address that needs no other attempt, with its refusal if it had one."""
    who = f"the mail server {server.host}:{server.port}"
    content = await asyncio.to_thread(compose, server.sender, notice, process, to)
    client = aiosmtplib.SMTP(
        hostname=server.host,
        port=server.port,
        local_hostname=socket.gethostname(),
        timeout=None,
        use_tls=server.security == "tls",
        start_tls=server.security == "starttls",
        tls_context=tls,
    )
    try:
        await client.connect()
        later = await _deliver(client, server, content, [a for a in to if a not in served], served)
        with suppress(aiosmtplib.SMTPException, OSError):
            await client.quit(timeout=_GOODBYE_SECONDS)
    except aiosmtplib.SMTPAuthenticationError as error:
        message = f'{who} refused the login with {error.code}. Check "user" and "password".'
        raise UnsentError(message, error.code >= 500) from None
    except aiosmtplib.SMTPResponseException as error:
        raise UnsentError(f"{who} answered {_words(server, error)}.", error.code >= 500) from None
    except OSError as error:
        why, lasting = cause(error, isinstance(error, aiosmtplib.SMTPConnectError), CA_PLACE)
        raise UnsentError(f"{who} {why}.", lasting) from None
    except (aiosmtplib.SMTPException, ValueError) as error:
        # It lacks STARTTLS, a way to log in, or SMTPUTF8.
        raise UnsentError(f"{who} cannot be used: {_clean(server, str(error))}.", True) from None
    finally:
        client.close()
    refused = {address: why for address, why in served.items() if why}
    if later or len(refused) == len(served):
        address, why = next(iter((later or refused).items()))
        raise UnsentError(f"{who} refused {address}: {why}.", lasting=not later)
    for address, why in refused.items():
        _retry.log.warning("%s: %s refused %s: %s.", process, who, address, why)
    sent = {"to": [address for address in served if address not in refused]}
    return sent | {"refused": refused} if refused else sent


async def _deliver(
    client: aiosmtplib.SMTP, server: MailServer, content: bytes, to: list[str], done: dict[str, str]
) -> dict[str, str]:
    """Gives the addresses that are refused for now. One bad address keeps no other waiting."""
    if server.user:
        await client.login(server.user, server.password)
    sender = notify.address(parseaddr(server.sender)[1])
    options = [] if content.isascii() else ["SMTPUTF8"]
    await client.mail(sender, options=options, encoding="utf-8" if options else "ascii")
    taken = []
    later: dict[str, str] = {}
    for address in to:
        try:
            await client.rcpt(address, encoding="utf-8" if options else "ascii")
            taken.append(address)
        except aiosmtplib.SMTPRecipientRefused as error:
            (done if error.code >= 500 else later)[address] = _words(server, error)
    if taken:
        await client.data(content)
        done |= dict.fromkeys(taken, "")
    return later


def _words(server: MailServer, error: aiosmtplib.SMTPResponseException) -> str:
    return f"{error.code} {_clean(server, error.message)}"


def _clean(server: MailServer, text: str) -> str:
    """A server may echo what it was sent."""
    if password := server.password:
        logins = (f"\0{server.user}\0{password}", password)
        for form in (*(base64.b64encode(each.encode()).decode() for each in logins), password):
            text = text.replace(form, "***")
    return _one_line(text[:300]).rstrip(".")


def _one_line(text: str) -> str:
    broken = (c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in text)
    return " ".join("".join(" " if bad else c for c, bad in zip(text, broken, strict=True)).split())


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
