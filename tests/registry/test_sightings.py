"""The registry's rules for what gateways report."""

import hashlib
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lineshaft
from lineshaft import v1 as pb
from lineshaft._zeroconf import Announcement
from lineshaft_gateway.sightings import TYPES, server_of, sighting_of
from lineshaft_registry.reports import Reports, checked

_ports = itertools.count(1)


def report(site, host, *sightings):
    request = pb.ReportSightingsRequest(host_id=host, name=host, sightings=sightings)
    return list(site.ask(request, pb.ReportSightingsResponse).approved)


def server(path, kind="OPCUA", state="WAITING"):
    url = f"opc.tcp://127.0.0.1:{next(_ports)}"
    kind, state = f"SIGHTING_KIND_{kind}", f"SIGHTING_STATE_{state}"
    return pb.Sighting(kind=kind, state=state, name=path, path=path, url=url)


def program(path, token):
    sighting = server(path, "DEVICE")
    sighting.token_hash = hashlib.sha256(token.encode()).hexdigest()
    return sighting


def refusal(site, *arguments, status=1, **variables):
    return site.cli("device", *arguments, status=status, **variables).stderr


def test_token_of_a_found_device_opens_nothing_until_an_admin_approves_it(shared, line):
    scale = program(f"{line}/scale", token := f"lsh_device_{line}")
    assert report(shared, line, scale) == []
    with pytest.raises(lineshaft.UnauthenticatedError):
        shared.connect(token)
    for role in ("operator", "device"):
        assert "role admin" in refusal(
            shared, "approve", scale.path, LINESHAFT_TOKEN=shared.token(role)
        )
    report(shared, line, scale)
    assert "device rename" in refusal(shared, "approve", scale.path, "--as", "a", status=2)
    report(shared, line, scale)
    shared.cli("device", "approve", scale.path)
    [approved] = report(shared, f"{line}-other", scale)
    assert shared.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse, token).identity.role == "device"
    shared.cli("token", "revoke", f"device.{approved.id}")
    assert report(shared, line, scale) == []


def test_announcing_the_hash_of_anothers_token_gains_and_breaks_nothing(shared, line):
    report(shared, line, program(f"{line}/thief", shared.admin_token))
    assert "belongs to another" in refusal(shared, "approve", f"{line}/thief")
    report(shared, line, program(f"{line}/thief", shared.admin_token))
    shared.cli("device", "reject", f"{line}/thief")
    assert shared.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse).identity.role == "admin"


def test_approval_takes_no_path_that_is_in_use_and_binds_one_gateway(shared, machine, line):
    a, b, broker = server(f"{line}/a"), server(f"{line}/b"), server(f"{line}/c", "MQTT", "SEEN")

    def approve(*arguments, status=1):
        report(shared, line, a, b, broker)
        return refusal(shared, "approve", *arguments, status=status)

    assert "belongs to" in approve(a.name, "--as", machine.path)
    assert "Lineshaft's own" in approve(a.name, "--as", "services/a", status=2)
    assert "add opc.tcp://" in approve(broker.name)
    assert 'See "lineshaft discover"' in approve("no such thing")
    approve(a.name, status=0)
    assert "is approved as" in approve(b.name, "--as", a.path)
    assert [each.url for each in report(shared, line)] == [a.url]
    assert report(shared, f"{line}-other", a) == []
    assert "Give one of the ids" in refusal(shared, "reject", a.name)


def test_server_at_a_new_address_is_told_how_to_take_the_place_of_its_old_entry(shared, line):
    old, new = server(f"{line}/press"), server(f"{line}/moved")

    def decide(request, response):
        report(shared, line, old, new)
        return shared.ask(request, response)

    id_ = decide(pb.ApproveSightingRequest(id=old.name), pb.ApproveSightingResponse).sighting.id
    replace = pb.ApproveSightingRequest(id=new.name, path=old.path), pb.ApproveSightingResponse
    with shared.device(old.path):
        with pytest.raises(lineshaft.ConflictError, match=f"device reject {id_}"):
            decide(*replace)
        decide(pb.RejectSightingRequest(id=id_), pb.RejectSightingResponse)
        with pytest.raises(lineshaft.ConflictError, match="try again"):
            decide(*replace)
    assert decide(*replace).successor


def test_listing_gives_each_sighting_once_over_its_pages_though_two_gateways_see_it(shared, line):
    brokers = [server(f"{line}/{number}", "MQTT", "SEEN") for number in range(600)]
    scale, names = program(f"{line}/scale", line), []
    report(shared, line, scale, *brokers)
    report(shared, f"{line}-other", scale)
    request = pb.ListSightingsRequest()
    while not names or request.page_token:
        page = shared.ask(request, pb.ListSightingsResponse)
        names += [each.name for each in page.sightings]
        request.page_token = page.next_page_token
    own = [name for name in names if name.startswith(f"{line}/")]
    assert sorted(own) == sorted(each.name for each in (scale, *brokers))


def test_report_of_a_gateway_that_has_fallen_silent_lapses():
    reports, press = Reports(), server("press")
    for host, now in (("silent", 0), ("alive", 0), ("alive", 8)):
        reports.take(pb.ReportSightingsRequest(host_id=host, name=host, sightings=[press]), now)
    assert sorted(each.gateway for each in reports.in_sight(9).values()) == ["alive", "silent"]
    assert [each.gateway for each in reports.in_sight(11).values()] == ["alive"]


@given(
    st.sampled_from(sorted(TYPES)),
    st.text(max_size=63),
    st.dictionaries(
        st.sampled_from(["path", "td", "scheme", "type", "token", "waiting", "site", "name"]),
        st.text(max_size=250) | st.sampled_from(["@evil/", "//evil", "${env:A}", "a" * 64, "file"]),
    ),
)
def test_any_announcement_is_reported_and_leads_only_to_its_own_server(type_, name, text):
    sighting = sighting_of(Announcement(type_, name, "10.0.0.7", 81, text, frozenset()), "s", ())
    assert server_of(sighting.url) == ("10.0.0.7", 81)
    assert "$" not in sighting.url
    assert len(list(checked(pb.ReportSightingsRequest(host_id="h", sightings=[sighting])))) == 1
