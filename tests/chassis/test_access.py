"""Closed by default."""

import asyncio
import ipaddress
import socket
import stat

import grpc
import psutil
import pytest

import lineshaft
from lineshaft import _wire, _zeroconf
from lineshaft import v1 as pb
from tests.harness import until

FILES = {each.DESCRIPTOR.file for name, each in vars(pb).items() if name.endswith("Request")}
EVERY = [m for file in FILES for service in file.services_by_name.values() for m in service.methods]
OF_DEVICES = [method for method in EVERY if method.containing_service.name == "DeviceService"]
METHODS = [method for method in EVERY if method not in OF_DEVICES]

VIEWER = {"WhoAmI", "Locate", "ListDevices", "FindMember", "GetCall", "ListCalls", "Subscribe"}
VIEWER |= {
    "DescribeLog",
    "OpenPullPoint",
    "Pull",
    "Acknowledge",
    "ListPullPoints",
    "DeletePullPoint",
}
VIEWER |= {"ReadHistory", "ReadLatest", "ReadEvents", "ListProcesses", "GetProcess", "ListRuns"}
VIEWER |= {"GetRun", "ReadTrace", "ReplayRun", "DrawRun", "DrawProcess"}
VIEWER |= {"ListAlarms", "DescribeGateway", "ListSightings"}
VIEWER |= {"ListVersions", "DiffVersions", "SearchProcesses"}
VIEWER |= {"ListTasks", "GetTask", "ListBoards", "GetBoard"}
VIEWER |= {"ListWebhooks", "GetWebhook"}
VIEWER |= {"CreateSignIn", "CloseSession"}
PUBLISH = {"Publish", "PublishEvents", "PublishSamples"}
PUBLISH |= {f"{verb}Import" for verb in ("Upload", "Preview", "Store", "Get", "Delete")}
PUBLISH |= {"ListImports"}
PEOPLE = {"ActOnTask", "KeepPersonalProcess", "ListPersonalProcesses", "ForgetPersonalProcess"}
PEOPLE |= {"ListWork", "ChangeWork", "RecordDefect", "RemoveDefect", "SummarizeWork"}
PEOPLE |= {"EstimateWork", "ReadCalendar", "CreateFeed", "RevokeFeed"}
ALLOWED = {
    "viewer": VIEWER,
    "device": VIEWER
    | PUBLISH
    | {"SubmitCall", "Attach", "ReportSightings", "FetchOrders", "AnswerOrder"},
    "operator": VIEWER
    | PEOPLE
    | {"SaveBoard", "DeleteBoard"}
    | PUBLISH
    | {"SubmitCall", "CancelCall", "ResolveCall", "SteerRun", "CheckProcesses"}
    | {"Rehearse", "VerifyHistory", "AcknowledgeAlarms", "ShelveAlarms", "UnshelveAlarms"},
    "admin": {method.name for method in METHODS},
}


def outcomes(url, *headers, methods=METHODS):
    """The status that an empty request to each method gets."""
    codes = {}
    with grpc.insecure_channel(url) as channel:
        for method in methods:
            send = channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
            call = send(iter([b""]), metadata=headers, timeout=30)
            try:
                next(call, None)
                codes[method.name] = grpc.StatusCode.OK
            except grpc.RpcError as error:
                codes[method.name] = error.code()
            call.cancel()
    return codes


def test_every_method_declares_its_right():
    assert len(METHODS) > 30
    assert [method.name for method in EVERY if not _wire.right(method)] == []


@pytest.mark.parametrize("header", ["", "Bearer ", "Bearer lsh_00000000_guess", "Basic YTpi"])
def test_every_method_refuses_a_caller_without_a_valid_token(shared, header):
    codes = outcomes(shared.url, *[("authorization", header)] * bool(header))
    assert set(codes.values()) == {grpc.StatusCode.UNAUTHENTICATED}


@pytest.mark.parametrize("role", ALLOWED)
def test_each_role_gets_its_methods_and_no_others(shared, role):
    codes = outcomes(shared.url, ("authorization", f"Bearer {shared.token(role)}"))
    assert {n for n, code in codes.items() if code != grpc.StatusCode.PERMISSION_DENIED} == ALLOWED[
        role
    ]
    assert not {grpc.StatusCode.INTERNAL, grpc.StatusCode.UNKNOWN} & set(codes.values())


def test_device_checks_each_callers_token_and_role_itself(shared, plant, line):
    address = shared.device(f"{line}/door", listen="127.0.0.1").start().address

    def codes(token):
        headers = [("authorization", f"Bearer {token}")] * bool(token)
        return {k: v.name for k, v in outcomes(address, *headers, methods=OF_DEVICES).items()}

    assert {*codes("").values(), *codes("lsh_0_guess").values()} == {"UNAUTHENTICATED"}
    empty = {"DescribeDevice": "OK", "ReadSignal": "INVALID_ARGUMENT"}
    assert codes(shared.token("viewer")) == empty | {"CallDevice": "PERMISSION_DENIED"}
    assert codes(shared.token("operator")) == empty | {"CallDevice": "INVALID_ARGUMENT"}
    until(lambda: len(list(plant.events(f"{line}/door", types="access.denied"))) == 7)


def test_revoked_token_takes_its_host_offline(site):
    site.up("limits: {lease: 1s}")
    site.device("scale", token=site.token("device", "scale")).start()
    site.cli("token", "revoke", "scale")
    plant = site.connect()
    until(lambda: plant.devices("scale", state="offline"))


def test_client_of_another_protocol_version_is_refused(shared):
    headers = ("authorization", f"Bearer {shared.admin_token}"), ("lineshaft-protocol", "2")
    assert set(outcomes(shared.url, *headers).values()) == {grpc.StatusCode.FAILED_PRECONDITION}


def test_refusal_is_an_event_and_a_user_cannot_act_under_another_name(site):
    site.up()
    plant = site.connect()
    with pytest.raises(lineshaft.DeniedError, match="role viewer"):
        site.connect(site.token("viewer", "vera")).emit("a.b", "a")
    forged = pb.Batch(events=[pb.Event(type="a.b", source="a", actor="admin")])
    site.ask(
        pb.PublishRequest(batches=[forged]), pb.PublishResponse, site.token("operator", "otto")
    )
    [denied] = until(lambda: list(plant.events(types="access.denied")))
    assert (denied.actor, denied.data["method"]) == ("vera", "Publish")
    assert [event.actor for event in plant.events("a")] == ["otto"]


def test_token_is_stored_hashed_survives_a_kill_and_ends_when_revoked(site):
    server = site.up()
    token = site.cli("token", "create", "erp", "--role", "operator").stdout.removesuffix("\n")
    server.restart()
    erp = site.connect(token)
    erp.emit("order.placed", "erp")
    files = [file for file in site.data.rglob("*") if file.is_file()]
    assert not [file for file in files if token.encode() in file.read_bytes()]
    secret = [file for file in files if file.suffix in (".token", ".sqlite", ".sqlite-wal")]
    assert {stat.S_IMODE(file.stat().st_mode) for file in secret} == {0o600}
    site.cli("token", "revoke", "erp")

    def refused():
        try:
            erp.emit("order.placed", "erp")
        except lineshaft.UnauthenticatedError:
            return True

    until(refused)


def test_services_stay_closed_while_the_registry_is_down(site):
    registry, broker = site.serve("registry"), site.serve("broker")
    registry.kill()
    codes = outcomes(broker.url, ("authorization", "Bearer anything"))
    assert codes["Publish"] == codes["Subscribe"] == grpc.StatusCode.UNAVAILABLE


def test_listeners_stay_on_loopback_unless_told_otherwise(shared, site):
    sockets = psutil.Process(shared.server.process.pid).net_connections()
    listeners = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    assert len(listeners) == 2
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in listeners)
    assert "--insecure" in site.cli("up", "--host", "0.0.0.0", status=2).stderr


@pytest.mark.skipif(not hasattr(socket, "SO_BINDTODEVICE"), reason="only Linux binds to a device")
def test_zeroconf_on_loopback_hears_no_other_interface():
    async def devices():
        async with _zeroconf.responder("127.0.0.1") as zeroconf:
            readers = zeroconf.zeroconf.engine.readers
            return {
                r.sock.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16) for r in readers
            }

    assert asyncio.run(devices()) == {b"lo\0"}
