"""The registry's tables."""

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import SERIAL, Schema

_tables = sa.MetaData()

tokens = sa.Table(
    "tokens",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("hash", sa.Text, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
)

#: Browsers that are signed in, each with a token of its own.
sessions = sa.Table(
    "sessions",
    _tables,
    sa.Column("hash", sa.Text, primary_key=True),
    # The hash of the token whose identity it has. It ends with that token.
    sa.Column("token", sa.Text, nullable=False, index=True),
    sa.Column("expires", sa.BigInteger, nullable=False, index=True),
)

#: The hosts that hold a lease.
hosts = sa.Table(
    "hosts",
    _tables,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("instance", sa.Text, nullable=False),
    sa.Column("durable", sa.Boolean, nullable=False),
)

devices = sa.Table(
    "devices",
    _tables,
    sa.Column("path", sa.Text, primary_key=True),
    # The path by which its host still knows it after a rename.
    sa.Column("alias", sa.Text, unique=True),
    # When it was retired. `online` goes on following its host.
    sa.Column("retired", sa.BigInteger),
    sa.Column("type", sa.Text, nullable=False, index=True),
    sa.Column("concurrency", sa.Integer, nullable=False),
    sa.Column("host", sa.Text, nullable=False, index=True),
    sa.Column("host_name", sa.Text, nullable=False),
    # The instance that has claimed it. Null while nobody holds it.
    sa.Column("instance", sa.Text),
    sa.Column("online", sa.Boolean, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("since", sa.BigInteger, nullable=False),
    # The time of the bad samples that the registry wrote when the lease ended. They are taken
    # back if the same host returns.
    sa.Column("lapsed", sa.BigInteger),
    # The time of its last bad samples that stand for good.
    sa.Column("marked", sa.BigInteger),
    sa.Column("description", sa.LargeBinary, nullable=False),
)

#: What a device is found by: each tag, unit and operation, and its site.
traits = sa.Table(
    "traits",
    _tables,
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, primary_key=True),
    sa.Column("device", sa.Text, primary_key=True, index=True),
    sqlite_with_rowid=False,
)

#: The paths that renamed devices have left.
vacated = sa.Table(
    "vacated",
    _tables,
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("device", sa.Text, nullable=False, index=True),
    # Samples up to this time belong to that device.
    sa.Column("until", sa.BigInteger, nullable=False),
    # The number of the announcement that tells the broker so.
    sa.Column("announcement", sa.BigInteger, nullable=False),
)

types = sa.Table(
    "types",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("parent", sa.Text, nullable=False),
)

members = sa.Table(
    "members",
    _tables,
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("device", sa.Text, nullable=False, index=True),
    sa.Column("interrupts", sa.Boolean, nullable=False),
    # Of the arguments. Null for a signal that cannot be written.
    sa.Column("schema", sa.Text),
)

calls = sa.Table(
    "calls",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    # The caller's name and its idempotency key.
    sa.Column("key", sa.Text, unique=True),
    sa.Column("device", sa.Text, nullable=False),
    sa.Column("path", sa.Text, nullable=False),
    # The path as its caller gave it, which a rename leaves alone.
    sa.Column("asked", sa.Text, nullable=False),
    sa.Column("state", sa.Integer, nullable=False),
    sa.Column("interrupts", sa.Boolean, nullable=False),
    sa.Column("queue", sa.Boolean, nullable=False),
    # The instance that may be running it. Null once it has reported, or can no longer.
    sa.Column("instance", sa.Text),
    # If it comes back unstarted, it is cancelled.
    sa.Column("withdrawn", sa.Boolean, nullable=False),
    # It was open in a backup, so it may have run although its instance does not know of it.
    sa.Column("restored", sa.Boolean, nullable=False, default=False),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("depth", sa.Integer, nullable=False),
    sa.Column("resolved_by", sa.Text, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("updated", sa.BigInteger, nullable=False),
    sa.Column("deadline", sa.BigInteger, nullable=False),
    # The deadline on the monotonic clock.
    sa.Column("due", sa.BigInteger, nullable=False),
    sa.Column("error", sa.Text, nullable=False),
    sa.Column("arguments", sa.Text, nullable=False),
    sa.Column("result", sa.Text, nullable=False),
    sa.Index("calls_by_device", "device", "state", "interrupts", "number"),
    sa.Index("calls_by_state", "state", "due"),
    sa.Index("calls_by_instance", "instance", "device"),
)

#: The found devices that have waited for approval.
sightings = sa.Table(
    "sightings",
    _tables,
    sa.Column("id", sa.Text, primary_key=True),
    # The gateway that found it.
    sa.Column("host", sa.Text, nullable=False),
    sa.Column("state", sa.Integer, nullable=False),
    sa.Column("path", sa.Text, nullable=False, index=True),
    sa.Column("body", sa.LargeBinary, nullable=False),
)

#: The devices that were connected through the API.
connections = sa.Table(
    "connections",
    _tables,
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("gateway", sa.Text, nullable=False, index=True),
    sa.Column("gateway_name", sa.Text, nullable=False),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("signals", sa.Integer, nullable=False),
    sa.Column("has_password", sa.Boolean, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("saved", sa.BigInteger, nullable=False),
    sa.Column("saved_by", sa.Text, nullable=False),
    # As JSON, with the password.
    sa.Column("device_keys", sa.Text, nullable=False),
)

announcements = announcer.announcements(_tables, "registry")
facts = Facts(_tables, "registry")
SCHEMA = Schema("registry", _tables)
