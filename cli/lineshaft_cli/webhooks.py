"""`webhooks`."""

import base64
import json as jsonlib
import os
import re
import shlex
from datetime import tzinfo
from pathlib import Path
from typing import Annotated

import typer

from lineshaft import ConflictError, InvalidError, LineshaftError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, To, ask, connect, group

app = group("Post events to a URL: signed, in order, and until they are taken.")

_COLUMNS = ("name", "state", "since", "backlog", "target", "reason")


@app.command()
def add(
    name: str,
    url: str,
    type: Annotated[
        list[str] | None, typer.Option(metavar="T", help='Only this type, such as "alarm.*".')
    ] = None,
    path: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help='Only events from here, such as "line1/#".'),
    ] = None,
    header: Annotated[
        list[str] | None,
        typer.Option(metavar='"NAME: VALUE"', help="Send it too. ${env:NAME} is filled in."),
    ] = None,
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also trust this authority (PEM or DER).")
    ] = None,
    batch: Annotated[
        int, typer.Option(min=0, max=100, metavar="N", help="Send arrays of up to N events.")
    ] = 0,
    timeout: Annotated[str, typer.Option(metavar="D", help="For one attempt.")] = "15s",
    dead_after: Annotated[
        str, typer.Option(metavar="D", help="It counts as dead after failing for this long.")
    ] = "5m",
    replace: Annotated[
        bool, typer.Option("--replace", help="Set all anew, and keep its backlog and its secret.")
    ] = False,
    data: Data = None,
) -> None:
    """Make a webhook and print its secret. That cannot be shown again."""
    request = pb.SetWebhookRequest(
        name=_paths.name(name, "webhook"),
        url=_filled(url),
        filter=pb.EventFilter(paths=path, types=type),
        headers=dict(map(_header, header or ())),
        secret=_new_secret(),
        ca=_pem(ca) if ca else "",
        batch=batch,
        timeout=_times.duration(timeout),
        dead_after=_times.duration(dead_after),
    )
    with connect(data) as plant:
        found = ask(plant, pb.ListWebhooksRequest(), pb.ListWebhooksResponse).webhooks
        known = any(each.name == request.name for each in found)
        if known and not replace:
            raise ConflictError(f'there is a webhook "{name}" already. Add --replace to change it.')
        ask(plant, request, pb.SetWebhookResponse)
    if not known:
        print(request.secret)
        output.tell(f'Give the receiver this secret. Try it with "lineshaft webhooks test {name}".')


@app.command("list")
def list_(json: Json = False, data: Data = None) -> None:
    """List the webhooks, and how each is doing."""
    with connect(data) as plant:
        found = ask(plant, pb.ListWebhooksRequest(), pb.ListWebhooksResponse).webhooks
        rows = [_row(each, plant.timezone, json) for each in found]
    nothing = 'There is no webhook. Make one with "lineshaft webhooks add NAME URL".'
    output.listing(rows, _COLUMNS, json, nothing)


@app.command()
def show(name: str, json: Json = False, data: Data = None) -> None:
    """Show a webhook's settings, its state, and what waits for it."""
    with connect(data) as plant:
        found = ask(plant, pb.GetWebhookRequest(name=name), pb.GetWebhookResponse).webhook
        row = _row(found, plant.timezone, json)
    output.record(row if json else {k: v for k, v in row.items() if v not in (None, "", [])}, json)
    if json:
        return
    if found.HasField("stuck_at"):
        id = found.stuck_at.id  # which any publisher may choose
        skip = shlex.join(["lineshaft", "webhooks", "skip", name, *["--"] * (id[0] == "-"), id])
        output.tell(f"If the receiver will never take that event: {skip}")
    if found.HasField("gap") and (gap := row["gap"]):
        replay = f"lineshaft webhooks replay {name} --from {gap['from']}"
        output.tell(f"To send what the archive has of the gap: {replay}")


@app.command()
def remove(name: str, data: Data = None) -> None:
    """Remove a webhook with all that waits for it."""
    with connect(data) as plant:
        ask(plant, pb.DeleteWebhookRequest(name=name), pb.DeleteWebhookResponse)


@app.command()
def pause(name: str, data: Data = None) -> None:
    """Stop sending. Events wait."""
    with connect(data) as plant:
        ask(plant, pb.PauseWebhookRequest(name=name), pb.PauseWebhookResponse)


@app.command()
def resume(name: str, data: Data = None) -> None:
    """End a pause, or make a failing webhook try at once."""
    with connect(data) as plant:
        ask(plant, pb.ResumeWebhookRequest(name=name), pb.ResumeWebhookResponse)


@app.command()
def skip(name: str, event_id: str, data: Data = None) -> None:
    """Give up the event at which a webhook is stuck. "show" has its id."""
    with connect(data) as plant:
        request = pb.SkipWebhookEventRequest(name=name, event_id=event_id)
        ask(plant, request, pb.SkipWebhookEventResponse)


@app.command()
def replay(
    name: str,
    start: Annotated[
        str | None, typer.Option("--from", metavar="T", help="Inclusive: an ISO time, -2h, today.")
    ] = None,
    end: To = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="End the replay under way.")] = False,
    data: Data = None,
) -> None:
    """Send stored events again, before those that wait."""
    if cancel == bool(start) or (cancel and end):
        raise InvalidError("give either --from, as in --from -2h, or --cancel.")
    with connect(data) as plant:
        if cancel:
            ask(plant, pb.CancelWebhookReplayRequest(name=name), pb.CancelWebhookReplayResponse)
            return
        request = pb.ReplayWebhookRequest(name=name, start=_times.instant(start, plant.timezone))
        if end:
            request.end = _times.instant(end, plant.timezone)
        state = ask(plant, request, pb.ReplayWebhookResponse).webhook.state
    if state == pb.WEBHOOK_STATE_PAUSED:
        output.tell(f'The replay starts after "lineshaft webhooks resume {name}".')
    else:
        output.tell(f'The replay has started. Follow it with "lineshaft webhooks show {name}".')


@app.command()
def rotate(
    name: str,
    overlap: Annotated[
        str, typer.Option(metavar="D", help="The old secret signs too for this long. 0s ends it.")
    ] = "1d",
    data: Data = None,
) -> None:
    """Make a new secret and print it. It cannot be shown again."""
    request = pb.RotateWebhookSecretRequest(
        name=name, secret=_new_secret(), overlap=_times.duration(overlap)
    )
    with connect(data) as plant:
        print(ask(plant, request, pb.RotateWebhookSecretResponse).secret)


@app.command("test")
def try_(name: str, data: Data = None) -> None:
    """Post one webhook.test event now, and tell how the receiver answered."""
    with connect(data) as plant:
        answer = ask(plant, pb.TestWebhookRequest(name=name), pb.TestWebhookResponse)
    if answer.error:
        raise LineshaftError(answer.error)
    print(f"The receiver answered {answer.status} in {answer.took / 1e6:,.0f} ms.")


def _new_secret() -> str:
    """Made here, so that it is known even if the server's first answer is lost."""
    return f"whsec_{base64.b64encode(os.urandom(32)).decode()}"


def _filled(text: str) -> str:
    """Keeps a secret out of the shell's history and the list of processes."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InvalidError(f"the environment has no variable {match[1]}.")
        return os.environ[match[1]]

    return re.sub(r"\$\{env:(\w+)\}", value, text)


def _header(text: str) -> tuple[str, str]:
    name, found, value = text.partition(":")
    if not found:
        raise InvalidError('write a header as "NAME: VALUE".')
    return name.strip(), _filled(value)


def _pem(file: Path) -> str:
    """Only the certificates, since such a file may hold a private key too."""
    import ssl

    with file.open("rb") as stream:
        content = stream.read(1 << 20)
    if content.startswith(b"\x30\x82"):  # how a certificate starts in DER
        return ssl.DER_cert_to_PEM_cert(content)
    text = content.replace(b"\0", b"").decode("ascii", "ignore")  # also UTF-16
    found = re.findall(r"-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----", text)
    if not found:
        raise InvalidError(f"{file} is no file with a certificate in the format PEM or DER.")
    lines = ([ssl.PEM_HEADER, *each.split(), ssl.PEM_FOOTER] for each in found)
    return "".join(f"{line}\n" for each in lines for line in each)


def _row(webhook: pb.Webhook, zone: tzinfo, as_json: bool) -> output.Row:
    def moment(time: int) -> str | None:
        return output.moment(time, zone) if time else None

    stuck, span = webhook.stuck_at, webhook.replay
    more = webhook.backlog_is_more
    return {
        "name": webhook.name,
        "target": webhook.target,
        "paths": list(webhook.filter.paths),
        "types": list(webhook.filter.types),
        "state": word(pb.WebhookState, webhook.state),
        "since": moment(webhook.since),
        "reason": webhook.reason,
        "failures": webhook.failures,
        "next_attempt": moment(webhook.next_attempt),
        "stuck_at": {"id": stuck.id, "type": stuck.type, "source": stuck.source}
        if webhook.HasField("stuck_at")
        else None,
        "backlog": webhook.backlog if as_json else f"{webhook.backlog:,}{'+' * more}",
        "backlog_is_more": more if as_json else None,
        "gap": jsonlib.loads(webhook.gap.data_json or "null"),
        "replay": {"from": moment(span.start), "to": moment(span.end), "sent": span.sent}
        if webhook.HasField("replay")
        else None,
        "delivered": webhook.delivered,
        "last_delivery": moment(webhook.last_delivery),
        "owner": webhook.owner,
        "headers": list(webhook.header_names),
        "ca": webhook.has_ca,
        "batch": webhook.batch,
        "timeout": webhook.timeout / 1e9,
        "dead_after": webhook.dead_after / 1e9,
    }
