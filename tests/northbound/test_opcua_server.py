"""The OPC UA server, through asyncua's client."""

import asyncio
import json
import socket
import time
from datetime import UTC, datetime, timedelta
from typing import Literal
from urllib.parse import urlsplit

import numpy as np
import pytest
from asyncua import ua
from asyncua.crypto import security_policies
from asyncua.ua import uaerrors as errors
from asyncua.ua.ua_binary import struct_from_binary
from pydantic import BaseModel

from lineshaft import v1 as pb
from lineshaft_northbound.opcua import certificates, limits
from tests.harness import scada, until
from tests.harness.scada import Screen, client, eventually, in_loop, names, node, plain, shows

START = datetime(2024, 3, 1, 5, tzinfo=UTC)


@pytest.fixture(scope="module")
def url(shared):
    with scada.serving(shared) as url:
        yield url


@pytest.fixture(scope="module")
def token(shared):
    return shared.token("operator", "scada")


class Spot(BaseModel):
    x: float
    y: float


@pytest.fixture
def oven(shared, line):
    oven = shared.device(f"{line}/oven", type="oven")
    oven.heat = oven.signal("heat", float, unit="degC", description="In the middle")
    oven.count, oven.mode = oven.signal("count", int), oven.signal("mode", str)
    oven.lamp, oven.asked = oven.signal("lamp", bool), []
    oven.lamp.on_write(oven.lamp.set)

    @oven.operation
    def move(to: Spot, stops: list[int], pace: Literal["slow", "fast"] = "slow") -> Spot:
        """Moves the tray."""
        oven.asked.append((to, stops, pace))
        return to

    with oven:
        yield oven


async def call(client, path, *arguments):
    request = ua.CallMethodRequest(
        ua.NodeId(path.rpartition("/")[0], 2), ua.NodeId(path, 2), list(map(ua.Variant, arguments))
    )
    [result] = await client.uaclient.call([request])
    return result.StatusCode.name, [each.Value for each in result.OutputArguments]


@in_loop
async def test_the_tree_shows_devices_with_types_units_and_exact_values(url, token, oven, line):
    async with client(url, token) as ui:
        oven.heat.set(21.5, time=(at := datetime.now(UTC)))
        oven.count.set(2**62 + 1)
        oven.mode.set("<b>Glühen", quality="uncertain")
        await shows(ui, f"{line}/oven/heat", 21.5)
        await shows(ui, f"{line}/oven/count", 2**62 + 1)
        await shows(ui, f"{line}/oven/mode", "<b>Glühen", "Uncertain")
        await shows(ui, f"{line}/oven/lamp", None, "BadWaitingForInitialData")
        assert await ui.get_namespace_index("urn:lineshaft:plant") == 2
        assert line in await names(ui.nodes.objects)
        assert await names(node(ui, f"{line}/oven")) == ["count", "heat", "lamp", "mode", "move"]
        heat = await ui.nodes.objects.get_child([f"2:{line}", "2:oven", "2:heat"])
        assert heat.nodeid.to_string() == f"ns=2;s={line}/oven/heat"
        assert await heat.get_parent() == node(ui, f"{line}/oven")
        assert (await heat.read_data_value()).SourceTimestamp == at
        assert await heat.read_data_type_as_variant_type() == ua.VariantType.Double
        assert (await heat.read_description()).Text == "In the middle"
        unit = await (await heat.get_child("0:EngineeringUnits")).read_value()
        assert (unit.DisplayName.Text, unit.UnitId) == ("degC", 4408652)


@in_loop
async def test_a_subscription_follows_a_device_through_its_life(url, token, plant, oven, line):
    async with client(url, token) as ui:
        oven.heat.set(1.0)
        await shows(ui, f"{line}/oven/heat", 1.0)
        await eventually(lambda: call(ui, f"{line}/oven/move"), ("BadArgumentsMissing", []))
        screen = await Screen().watch(ui, f"{line}/oven/heat")
        oven.heat.set(2.0)
        await screen.shows(2.0)
        plant.publish(f"{line}/oven/heat", [time.time_ns()], [99.0], backfill=True)
        oven.heat.set(3.0)
        oven.heat.set(4.0)
        await screen.shows(4.0)
        assert [value for value, _ in screen.seen] == [1.0, 2.0, 3.0, 4.0]

        plant.rename_device(f"{line}/oven", f"{line}/hall/kiln")
        await screen.shows(None, "BadNodeIdUnknown")
        await eventually(lambda: names(node(ui, line)), ["hall"])
        oven.heat.set(5.0)
        await shows(ui, f"{line}/hall/kiln/heat", 5.0)
        screen = await Screen().watch(ui, f"{line}/hall/kiln/heat")
        oven.stop()
        await screen.shows(None, "BadNoCommunication")
        plant.retire_device(f"{line}/hall/kiln")
        await screen.shows(None, "BadNodeIdUnknown")
        assert line not in await names(ui.nodes.objects)
        past = await node(ui, f"{line}/hall/kiln/heat").read_raw_history(START, numvalues=1)
        assert plain(past[0]) == (None, "BadBoundNotFound")


@in_loop
async def test_an_import_is_shown_but_not_as_a_live_value(url, token, plant, line):
    async with client(url, token) as ui:
        plant.publish(path := f"{line}/Flow m3/h", [START], [7.0], backfill=True)
        await shows(ui, path, 7.0, "UncertainLastUsableValue")
        plant.publish(path, [time.time_ns()], [8.0])
        await shows(ui, path, 8.0)


@in_loop
async def test_a_large_folder_is_browsed_in_pages(url, token, plant, line):
    wanted = [f"s{number:04}" for number in range(limits.REFERENCES + 5)]
    plant.publish_table([START], {f"{line}/{name}": [1.0] for name in wanted}, backfill=True)
    async with client(url, token) as ui:
        await shows(ui, f"{line}/{wanted[-1]}", 1.0, "UncertainLastUsableValue")
        await eventually(lambda: names(node(ui, line)), wanted)


@in_loop
async def test_methods_and_writes_are_calls_in_the_callers_name(url, token, plant, oven, line):
    async with client(url, token) as ui:
        move = f"{line}/oven/move"
        await eventually(lambda: call(ui, move), ("BadArgumentsMissing", []))
        listed = await (await node(ui, move).get_child("0:InputArguments")).read_value()
        assert [
            (a.Name, a.DataType.Identifier, a.ValueRank, a.Description.Text) for a in listed
        ] == [
            ("to", 12, -1, "JSON text."),
            ("stops", 8, 1, ""),
            ("pace", 12, -1, 'One of: slow, fast. Optional (default "slow").'),
        ]
        to = json.dumps({"x": 1, "y": 2.5})
        assert await call(ui, move, to, [3, 4]) == ("Good", [1.0, 2.5])
        for wrong in [("{", [3]), (to, "three"), (to, [3], "warp"), (None, [3])]:
            assert await call(ui, move, *wrong) == ("BadInvalidArgument", [])
        assert await call(ui, move, to, [3], "fast", 1) == ("BadTooManyArguments", [])
        assert oven.asked == [(Spot(x=1, y=2.5), [3, 4], "slow")]

        await node(ui, f"{line}/oven/lamp").write_value(True)
        await shows(ui, f"{line}/oven/lamp", True)
        with pytest.raises(errors.BadTypeMismatch):
            await node(ui, f"{line}/oven/lamp").write_value("on")
        with pytest.raises(errors.BadNotWritable):
            await node(ui, f"{line}/oven/heat").write_value(1.0)
    assert [(each.path, each.actor) for each in plant.calls(f"{line}/#")] == [
        (f"{line}/oven/lamp", "scada"),
        (move, "scada"),
    ]


@in_loop
async def test_a_process_is_a_method(url, token, shared, line):
    text = "inputs: {n: {type: integer}}\nsteps: [{set: {m: '${2 * n}'}}]\noutput: {m: '${m}'}"
    shared.push(f"process: double_{line}\n{text}")
    async with client(url, token) as ui:

        async def result():
            status, outputs = await call(ui, f"services/double_{line}", 21)
            return status, [json.loads(each) for each in outputs]

        await eventually(result, ("Good", [{"m": 42}]))


@in_loop
async def test_a_slow_method_holds_up_no_stop_and_each_outcome_has_its_code(url, token, machine):
    async with client(url, token) as ui, client(url, token) as hasty:
        path = machine.path
        await eventually(lambda: call(ui, f"{path}/refuse"), ("BadDeviceFailure", []))
        assert await call(ui, f"{path}/doubt") == ("BadUnknownResponse", [])
        held = asyncio.create_task(call(ui, f"{path}/hold"))
        await asyncio.to_thread(until, lambda: "hold" in machine.calls)

        late = ua.CallRequest()
        late.Parameters.MethodsToCall = [
            ua.CallMethodRequest(ua.NodeId(path, 2), ua.NodeId(f"{path}/do", 2), [ua.Variant(1)])
        ]

        async def in_a_hurry():
            """The client says that it waits for a second, so nothing may start after that."""
            answer = await hasty.uaclient.protocol._send_request(late, timeout=1)
            return struct_from_binary(ua.CallResponse, answer).Results[0].StatusCode.name

        await eventually(in_a_hurry, "BadRequestTimeout")
        both = await asyncio.gather(call(ui, f"{path}/do", "never"), call(ui, f"{path}/stop"))
        assert both == [("BadRequestCancelledByRequest", []), ("Good", [])]
        assert not held.done()
        machine.release.set()
        assert await held == ("Good", ["hold"])
    assert machine.calls == ["refuse", "doubt", "hold", "stop"]


async def history(client, path, details):
    """Each page, as its values, or the names of the statuses that have none."""
    pages, point = [], None
    while not pages or point:
        result = await node(client, path).history_read(details, point)
        result.StatusCode.check()
        point, rows = result.ContinuationPoint, result.HistoryData.DataValues
        pages.append([r.StatusCode.name if r.Value.Value is None else r.Value.Value for r in rows])
    return pages


def minute(number):
    return ua.get_win_epoch() if number is None else START + timedelta(minutes=number)


@in_loop
async def test_history_has_bounds_pages_both_directions_and_aggregates(url, token, plant, line):
    path, stored, none = f"{line}/level", [0, 2, 3, 5, 6], "BadBoundNotFound"
    plant.publish(path, [minute(each) for each in stored], np.array(stored), backfill=True)
    async with client(url, token) as ui:
        await shows(ui, path, 6, "UncertainLastUsableValue")
        for (start, end, count, bounds), pages in {
            (0, 5, 0, False): [[0, 2, 3]],
            (0, 5, 0, True): [[0, 2, 3, 5]],
            (1, 4, 0, True): [[0, 2, 3, 5]],
            (5, 0, 0, False): [[5, 3, 2]],
            (4, 1, 0, True): [[5, 3, 2, 0]],
            (-1, 7, 3, True): [[none, 0, 2], [3, 5, 6], [none]],
            (7, -1, 1, True): [[none], [6], [5], [3], [2], [0], [none]],
            (0, None, 3, False): [[0, 2, 3]],
            (None, 6, 2, False): [[6, 5]],
            (5, 5, 0, False): [[5]],
            (5, 5, 0, True): [[5, 6]],
            (1, 1, 0, False): [[]],
        }.items():
            details = ua.ReadRawModifiedDetails(False, minute(start), minute(end), count, bounds)
            assert await history(ui, path, details) == pages, (start, end, count, bounds)

        def processed(name, step):
            kind = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))
            details = ua.ReadProcessedDetails(minute(1), minute(7), step * 60_000, [kind])
            details.AggregateConfiguration.UseServerCapabilitiesDefaults = True
            return history(ui, path, details)

        assert await processed("TimeAverage", 2) == [[1.0, 3.0, 5.5]]
        assert await processed("Count", 0) == [[4]]
        for name in vars(ua.ObjectIds):
            if name.startswith("AggregateFunction_"):
                assert len((await processed(name.partition("_")[2], 3))[0]) == 2, name
        instants = ua.ReadAtTimeDetails([minute(4), minute(-1), minute(2), minute(4)])
        assert await history(ui, path, instants) == [[3, "BadNoData", 2, 3]]
        with pytest.raises(errors.BadHistoryOperationUnsupported):
            await history(ui, line, instants)


@in_loop
async def test_nobody_gets_in_or_reads_without_a_token(url, token):
    with pytest.raises(errors.BadIdentityTokenRejected):
        await client(url, None).connect()
    for password in ("guess", " ", "two words"):
        with pytest.raises(errors.BadUserAccessDenied):
            await client(url, password).connect()
    stranger = client(url, None)
    await stranger.connect_sessionless()
    with pytest.raises(errors.BadSessionIdInvalid):
        await names(stranger.nodes.objects)
    await stranger.create_session()
    with pytest.raises(errors.BadSessionNotActivated):
        await names(stranger.nodes.objects)
    async with client(url, token) as ui:
        stranger.uaclient.protocol.authentication_token = ui.uaclient.protocol.authentication_token
        with pytest.raises(errors.BadSecureChannelIdInvalid):
            await names(stranger.nodes.objects)
    await stranger.disconnect()


@in_loop
async def test_a_session_moves_to_a_new_connection_only_with_its_own_token(url, token, shared):
    first, second = client(url, token), client(url, token)
    await first.connect()
    await second.connect_sessionless()
    second.uaclient.protocol.authentication_token = first.uaclient.protocol.authentication_token

    def activation(password):
        request = ua.ActivateSessionRequest()
        identity = ua.UserNameIdentityToken("plain", "scada", password.encode())
        request.Parameters.UserIdentityToken = identity
        return second.uaclient.protocol.send_request(request, 60)

    with pytest.raises(errors.BadIdentityChangeNotSupported):
        await activation(shared.admin_token)
    await activation(token)
    assert "Server" in await names(second.nodes.objects)
    with pytest.raises(errors.BadSecureChannelIdInvalid):
        await names(first.nodes.objects)
    await second.uaclient.protocol.send_request(ua.CloseSessionRequest(), 60)
    first.disconnect_socket()
    second.disconnect_socket()


@in_loop
async def test_a_viewer_only_reads_and_is_put_out_when_revoked(url, shared, plant, oven, line):
    ui = client(url, shared.token("viewer", name := f"viewer-{line}"))
    await ui.connect()
    await shows(ui, f"{line}/oven/lamp", None, "BadWaitingForInitialData")
    lamp = node(ui, f"{line}/oven/lamp")
    assert ua.AccessLevel.CurrentWrite in await lamp.get_access_level()
    assert ua.AccessLevel.CurrentWrite not in await lamp.get_user_access_level()
    with pytest.raises(errors.BadUserAccessDenied):
        await lamp.write_value(True)
    to = '{"x": 1, "y": 2}'
    assert await call(ui, f"{line}/oven/move", to, [1]) == ("BadUserAccessDenied", [])
    assert not plant.calls(f"{line}/#")

    shared.ask(pb.RevokeTokenRequest(name=name), pb.RevokeTokenResponse)

    def trail():
        found = {each.type: each.data for each in plant.events("lineshaft") if each.actor == name}
        return {"opcua.signed_out", "access.denied"} <= found.keys() and found

    events = await asyncio.to_thread(until, trail)
    assert events["opcua.signed_in"]["security"] == "None"
    assert events["opcua.used"]["requests"].items() >= {"Write": 1, "Call": 1}.items()
    assert f"{line}/oven/lamp" in events["opcua.used"]["paths"]
    assert events["opcua.signed_out"]["reason"] == "its token was revoked"
    with pytest.raises((ConnectionError, ua.UaError)):
        await lamp.read_value()
    await ui.disconnect()


@in_loop
async def test_not_even_an_admin_changes_the_nodes(url, shared, oven, line):
    async with client(url, shared.admin_token) as ui:
        await shows(ui, f"{line}/oven/lamp", None, "BadWaitingForInitialData")
        lamp, text = node(ui, f"{line}/oven/lamp"), ua.DataValue(ua.LocalizedText("x"))
        for change in (ui.nodes.objects.add_folder(2, "mine"), ui.delete_nodes([lamp])):
            with pytest.raises(errors.BadServiceUnsupported):
                await change
        for change in (
            lamp.write_attribute(ua.AttributeIds.DisplayName, text),
            ui.nodes.namespace_array.write_value(["x"]),
        ):
            with pytest.raises(errors.BadNotWritable):
                await change


@in_loop
async def test_limits_are_kept_and_a_broken_client_harms_no_other(url, token, monkeypatch):
    async with client(url, token) as ui:
        for junk in (b"GET / HTTP/1.1\r\n\r\n", b"HELF\xff\xff\xff\x7f", b"MSGF\x0c\0\0\0\0\0\0\0"):
            with socket.create_connection(("127.0.0.1", urlsplit(url).port), 60) as raw:
                raw.sendall(junk)
                assert raw.recv(3) == b"ERR"
        monkeypatch.setattr(limits, "SESSIONS", 1)
        with pytest.raises(errors.BadTooManySessions):
            await client(url, token).connect()
        monkeypatch.setattr(limits, "NODES", 2)
        with pytest.raises(errors.BadTooManyOperations):
            await ui.read_values([ui.nodes.server_state] * 3)
        assert await ui.nodes.server_state.read_value() == ua.ServerState.Running


@in_loop
async def test_beyond_loopback_only_encrypted_sessions_see_the_chosen_paths(
    shared, token, plant, line, tmp_path, monkeypatch
):
    # The listener itself stays on loopback.
    monkeypatch.setattr("lineshaft_northbound.opcua.settings.is_loopback", lambda _: False)
    plant.publish_table([START], {f"{line}/open/a": [1.0], f"{line}/secret/b": [2.0]})
    certificates.kept_in(tmp_path, [])
    with scada.serving(shared, paths=f"{line}/open") as url:
        offers = await client(url, None).connect_and_get_server_endpoints()
        assert {each.SecurityMode.name for each in offers} == {"SignAndEncrypt"}
        assert offers[0].ServerCertificate == certificates.kept_in(shared.data / "opcua", []).der
        with pytest.raises(errors.BadSecurityPolicyRejected):
            await client(url, token).connect()
        for policy in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"):
            ui = client(url, token)
            kind = getattr(security_policies, f"SecurityPolicy{policy}")
            await ui.set_security(kind, tmp_path / "certificate.pem", tmp_path / "key.pem")
            async with ui:
                await ui.open_secure_channel(renew=True)
                assert await names(node(ui, line)) == ["open"]
                await shows(ui, f"{line}/secret/b", None, "BadNodeIdUnknown")
                with pytest.raises(errors.BadNodeIdUnknown):
                    await node(ui, f"{line}/secret/b").read_raw_history(START, numvalues=1)
