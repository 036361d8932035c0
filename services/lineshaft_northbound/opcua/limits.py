"""What the server takes at most. docs/opcua-server.md lists them."""

CONNECTIONS = 200
SESSIONS = 100
#: Each has its own view of the plant.
TOKENS = 20
#: Of each view.
SERIES = 500_000

REQUEST_BYTES = 4 << 20
#: From a connection on which nobody has signed in.
STRANGER_BYTES = 128 << 10
RESPONSE_BYTES = 16 << 20
#: Under way on one connection.
REQUESTS = 200

#: In one request.
NODES = 10_000
BROWSES = 1000
WRITES = 1000
CALLS = 100
HISTORIES = 100

#: In one answer: for each node, and for all together.
ROWS, ALL_ROWS = 10_000, 100_000
REFERENCES, ALL_REFERENCES = 1000, 10_000
#: Of each kind, in one session.
CONTINUATIONS = 1000

#: In one session.
SUBSCRIPTIONS = 100
PUBLISH_REQUESTS = 100
#: In the whole server.
MONITORED_ITEMS = 200_000
QUEUED_VALUES = 2_000_000
#: Of one item.
QUEUE = 1000
