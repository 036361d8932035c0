"""The commands, and what becomes of their errors. Each loads its heavy parts only when it runs."""

import copy
import os
import sys
from typing import Annotated

# gRPC's own log repeats what our errors say, in words that help nobody. It reads this on import.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import typer

from lineshaft import FileError, InvalidError, LineshaftError
from lineshaft_cli import (
    alarms,
    analysis,
    backup,
    calls,
    care,
    catalogue,
    checking,
    client,
    connections,
    console,
    demo,
    devices,
    discovery,
    events,
    fitting,
    history,
    importing,
    processes,
    serving,
    simulate,
    tasks,
    tokens,
    webhooks,
)
from lineshaft_cli.options import group
from lineshaft_cli.output import tell

app = group("Shop-floor middleware: machines as services, composed into processes, with a history.")

app.command()(demo.demo)
app.command()(serving.up)
app.command()(serving.serve)
app.command()(console.console)
app.command()(checking.check)
app.command()(devices.devices)
app.command()(discovery.discover)
app.command()(devices.read)
app.command(context_settings={"ignore_unknown_options": True})(calls.write)  # VALUE may be -5
app.command()(calls.call)
app.command()(history.history)
app.command("import")(importing.import_)
app.command(cls=analysis.Command)(analysis.analyze)
app.command()(fitting.fit)
app.command()(care.delete)
app.command()(care.verify)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(events.events)
app.command()(events.watch)
app.command()(events.emit)
app.command()(client.client)
catalogue.app.command()(discovery.approve)
catalogue.app.command()(discovery.reject)
app.add_typer(alarms.app, name="alarms")
app.add_typer(catalogue.app, name="device")
app.add_typer(calls.app, name="calls")
app.add_typer(connections.app, name="connections")
app.add_typer(processes.app, name="process")
app.add_typer(tasks.app, name="tasks")
app.add_typer(events.pull_points, name="pull-points")
app.add_typer(webhooks.app, name="webhooks")
app.add_typer(tokens.app, name="token")
app.add_typer(simulate.app, name="simulate")


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"lineshaft {version('lineshaft')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _narrowed(names: list[str]) -> typer.Typer:
    """With the named command alone, since building the options of all slows every start."""
    narrow = copy.copy(app)
    narrow.registered_groups = []
    narrow.registered_commands = [
        each
        for each in app.registered_commands
        if (each.name or getattr(each.callback, "__name__", "")) in names
    ]
    return narrow if narrow.registered_commands else app


def main() -> None:
    """Exit 1 is a failure, and 2 a wrong use of the command."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        for argument in sys.argv[1:]:
            argument.encode()
        _narrowed(sys.argv[1:2])(prog_name="lineshaft")
    except UnicodeEncodeError as error:
        tell(f"lineshaft: {error.object!a} is not valid UTF-8.")
        sys.exit(2)
    except FileError as error:
        tell(str(error))
        sys.exit(1)
    except (LineshaftError, TimeoutError) as error:
        tell(f"lineshaft: {error}")
        sys.exit(2 if isinstance(error, InvalidError) else 1)
    except OSError as error:
        tell(f"lineshaft: {error.filename or 'cannot write'}: {error.strerror}.")
        sys.exit(1)
