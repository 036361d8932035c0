"""Devices that are connected through the API."""

import json

import pytest

import lineshaft
from lineshaft import v1 as pb
from tests.harness import until
from tests.harness.bus import Bus
from tests.harness.plc import Plc
from tests.harness.processes import free_port

SPEED = {"speed": {"at": "holding:0"}}


def save(site, path, keys, **more):
    request = pb.SaveConnectionRequest(path=path, keys_json=json.dumps(keys), **more)
    return site.ask(request, pb.SaveConnectionResponse).connection


def get(site, path):
    return site.ask(pb.GetConnectionRequest(path=path), pb.GetConnectionResponse).connection


def preview(site, keys, **more):
    request = pb.PreviewConnectionRequest(keys_json=json.dumps(keys), **more)
    return site.ask(request, pb.PreviewConnectionResponse)


def gateways(site):
    found = site.ask(pb.ListGatewaysRequest(), pb.ListGatewaysResponse).gateways
    return {each.site: each for each in found if each.present}


def latest(plant, path):
    return plant.history(path).values[-1:].tolist()


def test_connection_is_previewed_saved_changed_and_removed_with_an_audit(shared, plant, line):
    path = f"{line}/pump"
    with Plc() as plc:
        plc.holding[0] = 7
        keys = {"url": plc.url, "every": "50ms", "signals": SPEED}
        assert preview(shared, keys).readings[0].value_json == "7"
        assert not plant.devices("preview")

        assert save(shared, path, keys, revision=0).revision == 1
        assert save(shared, path, keys, revision=0).revision == 1
        until(lambda: latest(plant, f"{path}/speed") == [7])
        with pytest.raises(lineshaft.LineshaftError, match="writ"):
            plant.write(f"{path}/speed", 8)

        keys["signals"] = {"speed": {"at": "holding:0", "writable": True}}
        with pytest.raises(lineshaft.ConflictError, match="is a connection already"):
            save(shared, path, keys, revision=0)
        save(shared, path, keys, revision=1)
        until(lambda: plant.devices(path)[0].signals[0].writable)
        plant.write(f"{path}/speed", 8)
        assert plc.holding[0] == 8

        shown = shared.file(shared.cli("connections", "show", path).stdout)
        shared.cli("check", shown)
        [row] = [each for each in shared.json("connections", "list") if each["path"] == path]
        assert (row["state"], row["revision"]) == ("online", 2)
        shared.cli("connections", "remove", path)
        until(lambda: plant.devices(path, state="offline"))

    def audit():
        found = plant.events(path, types="connection.*")
        return [(each.type, each.actor, each.data.get("writable")) for each in found]

    saves = [("connection.saved", "admin", names) for names in ([], ["speed"])]
    until(lambda: audit() == [*saves, ("connection.removed", "admin", None)])
    assert plc.url in [each.data["url"] for each in plant.events(types="connection.previewed")]


def test_preview_of_a_silent_unit_shares_the_link_and_spoils_no_sample(shared, plant, line):
    path = f"{line}/meter"
    with Bus(rtu=True) as bus:
        bus.dead.add(2)
        keys = {"url": bus.url(1), "every": "50ms", "signals": SPEED}
        save(shared, path, keys)
        until(lambda: latest(plant, f"{path}/speed") == [1000])
        assert "Check the unit" in preview(shared, keys | {"url": bus.url(2)}).problem
        count = len(plant.history(f"{path}/speed").values)
        until(lambda: len(plant.history(f"{path}/speed").values) > count)
        assert set(plant.history(f"{path}/speed").values.tolist()) == {1000}
        assert bus.connections == 1
        shared.ask(pb.RemoveConnectionRequest(path=path), pb.RemoveConnectionResponse)


def test_password_is_kept_for_its_server_alone_and_never_comes_back(shared, plant, line):
    path, url = f"{line}/fan", f"mqtt://127.0.0.1:{free_port()}"
    keys = {"url": url, "username": "ada", "topic": "fan", "signals": {"rpm": {}}}
    answers = [save(shared, path, keys | {"password": "s3cret-word"})]
    answers += [save(shared, path, keys | {"topic": "fan2"}), preview(shared, keys, path=path)]
    assert answers[1].has_password
    with pytest.raises(lineshaft.InvalidError, match="give the password again"):
        preview(shared, keys | {"url": f"{url}/"}, path=path)

    def fetch(key):
        request = pb.FetchOrdersRequest(key=key, held={"x": 1}, closed=True)
        return shared.ask(request, pb.FetchOrdersResponse, shared.token("device"))

    # Another host gets nothing, even with the gateway's public id.
    assert not fetch(answers[0].gateway.id).connections
    answers.append(shown := shared.cli("connections", "show", path).stdout)
    assert "password: ${env:DEVICE_PASSWORD}" in shown
    shared.ask(pb.RemoveConnectionRequest(path=path), pb.RemoveConnectionResponse)
    until(lambda: list(plant.events(path, types="connection.removed")))
    assert "s3cret" not in str([*answers, *plant.events(path), shared.server.output])


def test_gateway_elsewhere_keeps_its_connections_and_its_plant_file_comes_first(site):
    server = site.up()
    with Plc() as plc:
        keys = {"url": plc.url, "every": "50ms", "signals": SPEED}
        text = f"site: far\ndevices: {{listed: {json.dumps(keys | {'every': '1h'})}}}\n"
        gateway = site.gateway(text)
        file = site.folder / gateway.command[gateway.command.index("--plant") + 1]
        far = until(lambda: len(found := gateways(site)) == 2 and found)["far"].id
        near = gateways(site)[""].id
        with pytest.raises(lineshaft.InvalidError, match=f"several gateways.*{far}"):
            save(site, "pump", keys)
        for id_, cause in ((far, "from its plant file"), (near, "belongs to the gateway on")):
            with pytest.raises(lineshaft.ConflictError, match=cause):
                save(site, "listed", keys, gateway=id_)
        save(site, "pump", keys, gateway=far)
        until(lambda: get(site, "pump").online)
        assert file.read_text() == text

        server.kill()
        gateway.kill()
        plc.holding[0], before = 5, len(plc.requests)
        gateway.start()
        until(lambda: len(plc.requests) > before + 10)
        plc.holding[0] = 6
        server.start().ready()
        plant = site.connect()
        until(lambda: {5, 6} <= set(plant.history("pump/speed").values.tolist()))
        until(lambda: get(site, "pump").online)

        file.write_text(text.replace("listed", "pump"))
        until(lambda: "plant file has this path" in get(site, "pump").problem)
        file.write_text("site: far\nconnections: off\n")
        until(lambda: gateways(site)["far"].closed and plant.devices("pump", state="offline"))
        with pytest.raises(lineshaft.ConflictError, match="connections: off"):
            preview(site, keys, gateway=far)

        save(site, "pump", keys, gateway=near)
        until(lambda: get(site, "pump").online)
        site.cli("backup", archive := site.folder / "backup")
        server.kill()
        site.data = site.folder / "restored"
        site.cli("restore", archive)
        site.up()
        until(lambda: get(site, "pump").online)
