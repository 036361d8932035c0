"""What a process counts. No label holds a path or a name, since `/metrics` needs no token."""

from functools import cache

from prometheus_client import Counter, Gauge, disable_created_metrics

disable_created_metrics()  # type: ignore[no-untyped-call]

REQUESTS = Counter("lineshaft_requests", "gRPC requests that have ended.", ["method", "code"])
SAMPLES = Counter("lineshaft_samples", "Samples that the broker has stored.")
EVENTS = Counter("lineshaft_events", "Events that the broker has stored.")
CALLS = Counter("lineshaft_calls", "Calls that have reached a state.", ["state"])
MISSED_SCANS = Counter("lineshaft_missed_scans", "Scans whose turn passed during the one before.")
BACKLOG = Gauge("lineshaft_backlog_bytes", "Bytes in the broker's log or the outbox.", ["place"])

_requests, _calls = cache(REQUESTS.labels), cache(CALLS.labels)


def count_request(method: str, code: str) -> None:
    _requests(method, code).inc()


def count_call(state: str) -> None:
    _calls(state).inc()
