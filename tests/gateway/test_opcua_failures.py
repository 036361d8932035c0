import asyncio
import itertools
import json
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from asyncua import ua

import lineshaft
from tests.harness import Proxy, until
from tests.harness.opcua import OTHER, URI, Press, latest, shows

LOST = "BadNoCommunication"
DEVICES = ["absent", "silent", "moved", "subscription", "clock", "replies", "garbled", "stopped"]
DEVICES += ["slow", "deleted"]


def keys(name, proxy):
    signals = {
        each: {"at": f"ns=2;s={name}.{each}", "writable": True} for each in ("force", "lamp")
    }
    return {
        "url": f"opc.tcp://{proxy.url}",
        "every": "50ms",
        "timeout": "2s",
        "signals": signals | {"by_uri": {"at": f"nsu={URI};s={name}.force", "writable": True}},
        "operations": {
            "punch": {"method": f"ns=2;s={name}.punch"},
            "cure": {"method": "ns=2;s=cure", "timeout": "1m"},
        },
    }


@pytest.fixture(scope="module")
def press():
    with Press() as press:
        press.method("cure", lambda seconds: asyncio.sleep(seconds, []), {"seconds": "Double"})
        for name, index in itertools.product(DEVICES, (2, 3)):
            press.folder(name, index=index)
            press.variable(f"{name}.force", 0.0, index=index)
            press.variable(f"{name}.lamp", True, index=index)
            press.method(f"{name}.punch", lambda times: [], {"times": "Byte"}, index=index)
            press.set(
                f"{name}.force", float(index), index=index, time=datetime(2001, 1, 1, tzinfo=UTC)
            )
        press.variable("deleted.browsed", 1.0)
        yield press


@pytest.fixture(scope="module")
def bench(shared, press):
    """A device for each test, behind a link of its own."""
    proxies = {name: Proxy(press.port) for name in DEVICES}
    proxies["absent"].cut()
    devices = {f"failing/{name}": keys(name, proxy) for name, proxy in proxies.items()}
    devices["failing/deleted"]["browse"] = "ns=2;s=deleted"
    devices["failing/deleted"]["signals"]["late"] = {"at": "ns=2;s=late"}
    gateway = shared.gateway(json.dumps({"devices": devices}), name="failing")
    yield SimpleNamespace(gateway=gateway, proxies=proxies)
    for proxy in proxies.values():
        proxy.__exit__()
    assert gateway.stop() == 0
    assert "Traceback" not in gateway.output
    assert "never retrieved" not in gateway.output


@pytest.fixture
def link(bench, plant, press):
    def link(name):
        press.calls.clear()
        press.writes.clear()
        bench.proxies[name].mend()
        shows(plant, f"failing/{name}", force=2, by_uri=2, lamp=True)
        until(lambda: plant.devices(f"failing/{name}")[0].online)
        return bench.proxies[name]

    return link


def history(plant, path):
    series = plant.history(path)
    return [v if q != "bad" else None for v, q in zip(series.values, series.quality, strict=True)]


def test_server_that_is_absent_at_start_gets_its_types_and_waiting_calls_later(
    bench, plant, press, link
):
    shows(plant, "failing/absent", force=LOST, lamp=LOST)
    call = plant.submit("failing/absent/punch", {"times": 3}, queue="1m")
    link("absent")
    call.wait(30)
    assert press.calls == [("absent.punch", 2, ua.Variant(3, ua.VariantType.Byte))]
    assert plant.read("failing/absent/lamp").value is True


def test_server_that_dies_without_closing_gives_a_gap_and_a_steady_value_returns(plant, link):
    proxy = link("silent")
    proxy.abandon()
    proxy.stall()
    shows(plant, "failing/silent", force=LOST)
    proxy.mend()
    until(lambda: history(plant, "failing/silent/force")[-3:] == [2, None, 2])
    assert plant.read("failing/silent/force").quality == "good"


@pytest.mark.parametrize("fate", ["deleted", "timed out", "skips"])
def test_subscription_that_fails_in_a_living_session_freezes_nothing(plant, press, link, fate):
    press.set("subscription.force", 2.0)
    link("subscription")
    number = press.subscription_to("subscription.force")
    subscription = press.subscriptions[number]
    if fate == "deleted":
        press.run(press.server.iserver.subscription_service.delete_subscriptions([number]))
    elif fate == "timed out":
        press.run(subscription.enqueue_statuschange(ua.StatusCode("BadTimeout")))
    else:
        subscription._notification_seq += 1
    until(lambda: press.subscription_to("subscription.force") > number)
    press.set("subscription.force", 7.0)
    until(lambda: history(plant, "failing/subscription/force")[-1] == 7)
    assert None in history(plant, "failing/subscription/force")[-3:]


def test_clock_that_is_years_behind_gives_a_warning_and_breaks_no_link(
    bench, plant, press, link, monkeypatch
):
    monkeypatch.setattr(press, "skew", timedelta(days=-3653))
    monkeypatch.setattr(press, "token_lifetime", 3000)
    proxy, gaps = link("clock"), history(plant, "failing/clock/force").count(None)
    proxy.reset()
    until(lambda: history(plant, "failing/clock/force").count(None) > gaps)
    link("clock")
    # On a slow link, messages under the old token arrive after the new one.
    proxy.filter = lambda direction, data: time.sleep(0.2 * (direction == "up")) or data
    began, renewals = time.time_ns(), press.renewals
    for value in (10.0, 11.0, 12.0):
        press.set("clock.force", value)
        shows(plant, "failing/clock", force=value)
        assert began < plant.read("failing/clock/force").time_ns <= time.time_ns()
        until(lambda: press.renewals > renewals)
    assert history(plant, "failing/clock/force")[-4:] == [2, 10, 11, 12]
    until(lambda: "failing/clock: its clock is 10 years behind" in bench.gateway.output)
    press.set("clock.force", 13.0, time=datetime.now(UTC) + timedelta(days=3653))
    shows(plant, "failing/clock", force=13)
    assert plant.read("failing/clock/force").time_ns <= time.time_ns()


@pytest.mark.parametrize(
    ("member", "arguments"), [("punch", {"times": 1}), ("lamp", {"value": True})]
)
def test_command_whose_reply_is_lost_ends_unknown_and_ran_once(
    plant, press, link, member, arguments
):
    proxy = link("replies")

    def lose(direction, data):
        if direction == "down" and (press.calls or press.writes):
            proxy.filter = lambda direction, data: data
            # One link falls silent, and the other is reset.
            proxy.abandon() if member == "punch" else proxy.reset()
            return b""
        return data

    proxy.filter = lose
    with pytest.raises(lineshaft.CallError, match=r"unknown: .*may or may not have run"):
        plant.call(f"failing/replies/{member}", arguments, queue="1m")
    plant.write("failing/replies/force", 2, queue="1m")
    assert len(press.calls) + len(press.writes) == 2


def test_method_with_a_timeout_of_its_own_outlasts_the_devices(plant, link):
    link("slow")
    assert plant.call("failing/slow/cure", {"seconds": 2.2}) is None


@pytest.mark.filterwarnings("ignore:coroutine .*datachange_callback")  # so it tells nobody
def test_node_that_is_deleted_or_replaced_in_silence_does_not_freeze(plant, press, link):
    link("deleted")
    shows(plant, "failing/deleted", browsed=1, late="BadNodeIdUnknown")
    for name in ("lamp", "browsed", "force"):
        press.run(press.node(f"deleted.{name}").delete())
    press.variable("deleted.force", 5.0)
    shows(plant, "failing/deleted", lamp="BadNodeIdUnknown", browsed="BadNodeIdUnknown")
    for name, value in {"deleted.lamp": False, "deleted.browsed": 2.0, "late": "here"}.items():
        press.variable(name, value)
    shows(plant, "failing/deleted", lamp=False, browsed=2, late="here", force=5, by_uri=5)
    watched = press.subscriptions[press.subscription_to("deleted.force")].monitored_item_srv
    until(lambda: len(watched._monitored_items) == 5)


def test_value_that_cannot_be_decoded_costs_that_reading_alone(plant, press, link):
    link("garbled")
    gaps = history(plant, "failing/garbled/force").count(None)
    broken = ua.ExtensionObject(ua.NodeId(ua.ObjectIds.Range_Encoding_DefaultBinary), b"short")
    node = press.server.iserver.aspace[ua.NodeId("garbled.lamp", 2)]
    node.attributes[ua.AttributeIds.Value].value = ua.DataValue(ua.Variant(broken))

    async def both_in_one_message():
        await press.server.write_attribute_value(node.nodeid, ua.DataValue(ua.Variant(broken)))
        await press.node("garbled.force").write_value(8.0)

    press.run(both_in_one_message())
    shows(plant, "failing/garbled", force=8, lamp="BadDecodingError")
    press.set("garbled.force", 9.0)
    shows(plant, "failing/garbled", force=9)
    assert history(plant, "failing/garbled/force").count(None) == gaps


def test_server_that_is_not_running_is_offline(plant, press, link):
    link("stopped")
    state = press.server.get_node(ua.ObjectIds.Server_ServerStatus_State)
    press.run(state.write_value(ua.ServerState.Suspended, ua.VariantType.Int32))
    try:
        until(lambda: "its state is Suspended" in plant.devices("failing/stopped")[0].reason)
        shows(plant, "failing/stopped", force=LOST)
    finally:
        press.run(state.write_value(ua.ServerState.Running, ua.VariantType.Int32))
    until(lambda: latest(plant, "failing/stopped")["force"] == 2)


def test_ids_follow_their_namespace_to_another_index(bench, plant, press, link):
    proxy = link("moved")
    try:
        proxy.cut()
        shows(plant, "failing/moved", force=LOST)
        before = len(history(plant, "failing/moved/force"))
        press.number_namespaces(OTHER, URI)
        proxy.mend()
        shows(plant, "failing/moved", force=3, by_uri=3)
        plant.write("failing/moved/force", 4, queue="1m")
        plant.write("failing/moved/by_uri", 5)
        plant.call("failing/moved/punch", {"times": 1})
        assert [write.NodeId.NamespaceIndex for write in press.writes] == [3, 3]
        assert [call[1] for call in press.calls] == [3]
        assert 2 not in history(plant, "failing/moved/force")[before:]
        assert f"ns=2 stood for '{URI}', which is now ns=3" in bench.gateway.output
        # This time the session lives on, and the namespace is gone.
        press.number_namespaces(OTHER, "urn:test:stranger")
        shows(plant, "failing/moved", force="BadNodeIdUnknown", by_uri="BadNodeIdUnknown")
        with pytest.raises(lineshaft.CallError, match=r"failed: .*which the server no longer has"):
            plant.write("failing/moved/force", 6, queue="1m")
        assert len(press.writes) == 2
    finally:
        press.number_namespaces(URI, OTHER)
