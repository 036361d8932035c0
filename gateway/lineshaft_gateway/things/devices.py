"""From a description to a device's keys: choosing one server, and a form for each member."""

import ipaddress
from collections import ChainMap, Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urlsplit

from lineshaft_gateway.things import security
from lineshaft_gateway.things.binding import Binding
from lineshaft_gateway.things.draft import MAX_MEMBERS, Draft, LeftOutError, listed, mapping, plain
from lineshaft_gateway.things.forms import MAX_FORMS, Form, Server, joined, kind_of
from lineshaft_gateway.things.http import Http
from lineshaft_gateway.things.modbus import Modbus
from lineshaft_gateway.things.mqtt import Mqtt

_BINDINGS: dict[str, type[Binding]] = {"http": Http, "modbus": Modbus, "mqtt": Mqtt}
#: The operations of a form that names none (TD 1.1, 5.4).
_USUAL = {
    "properties": ["readproperty", "writeproperty"],
    "actions": ["invokeaction"],
    "events": ["subscribeevent"],
}

#: A server, and a unit on it.
Address = tuple[Server, str]


@dataclass
class _Member:
    section: str
    name: str
    affordance: dict[str, Any]
    forms: list[Form] = field(default_factory=list)
    #: Why its other forms are of no use.
    problems: list[str] = field(default_factory=list)

    @property
    def usual(self) -> list[str]:
        if self.section == "properties" and self.affordance.get("readOnly") is True:
            return ["readproperty"]
        if self.section == "properties" and self.affordance.get("writeOnly") is True:
            return ["writeproperty"]
        return _USUAL[self.section]

    def pick(self, operations: Collection[str]) -> Form | None:
        fitting = (form for form in self.forms if not form.operations.isdisjoint(operations))
        return max(fitting, key=lambda form: kind_of(form.content_type) == "json", default=None)


def device_of(
    td: dict[str, Any],
    url: str | None,
    source: str,
    given: Mapping[str, Any] | None = None,
    *,
    origin: str | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """A device's keys, and warnings.

    `given` are the plant file's keys, which may settle some. `origin` is the url from which the
    description was fetched, whose host is the one meant by "localhost".
    """
    draft = Draft(source, given or {})
    if "tm:ThingModel" in listed(td.get("@type")):
        raise draft.refuse("this is a Thing Model, which names no device. Give a description")
    url = None if url is None else str(url)
    wanted = None if url is None else _wanted(draft, url)
    members = list(_members(draft, td, url))
    if not members:
        raise draft.refuse('a Thing Description has "properties", "actions" or "events"')
    home = None if origin is None else _wanted(draft, origin)
    _choose(draft, members, wanted, url, home)
    if forms := [form for member in members for form in member.forms]:
        _connect(draft, td, members, forms)
    for member in members:
        if not member.forms:
            draft.note(member.name, f"left out: {member.problems[0]}")
    if not draft.keys.keys() & {"signals", "operations", "events"}:
        raise draft.refuse("nothing in it can be connected")
    url = _given_url(draft, forms, wanted, url or "") if wanted else _own_url(draft, forms, home)
    return {"url": url} | draft.keys, draft.notes()


def _wanted(draft: Draft, url: str) -> Server:
    try:
        server = Server.of(url)
    except LeftOutError:
        raise draft.refuse(
            'beside "thing", the url names an HTTP, MQTT or Modbus server on the network, '
            'as in "http://10.0.0.7:8080"'
        ) from None
    if "@" in urlsplit(url).netloc:
        raise draft.refuse("a url holds no user name or password. Give them as keys")
    return server


def _members(draft: Draft, td: Mapping[str, Any], url: str | None) -> Iterator[_Member]:
    base = td["base"] if isinstance(td.get("base"), str) else ""
    if url and "://" not in base:
        with suppress(ValueError):
            base = joined(url.rstrip("/") + "/", base)
    for section in _USUAL:
        if not isinstance(affordances := td.get(section) or {}, dict):
            raise draft.refuse(f'"{section}" must be an object, with a key for each')
        if len(affordances) > MAX_MEMBERS:
            raise draft.refuse(f"it has more than {MAX_MEMBERS:,} {section}")
        for name, given in affordances.items():
            # Some generators write null for all that they leave out.
            affordance = {key: each for key, each in mapping(given).items() if each is not None}
            member = _Member(section, name, affordance)
            variables = ChainMap(*(mapping(each.get("uriVariables")) for each in (affordance, td)))
            for each in listed(affordance.get("forms"))[:MAX_FORMS]:
                try:
                    form = Form.of(each, base, variables, member.usual)
                    _BINDINGS[form.server.protocol].check(form)
                    member.forms.append(form)
                except LeftOutError as error:
                    member.problems.append(str(error))
            member.problems.append('it has no "forms"')
            yield member


def _address(form: Form) -> Address:
    return form.server, _BINDINGS[form.server.protocol].unit(form)


def _choose(
    draft: Draft,
    members: list[_Member],
    wanted: Server | None,
    url: str | None,
    home: Server | None,
) -> None:
    """Keeps only the forms that lead to the address which offers the most."""
    offers = Counter(each for m in members for each in dict.fromkeys(map(_address, m.forms)))
    fitting = [each for each in offers if not wanted or each[0].protocol == wanted.protocol]
    if offers and not fitting:
        schemes = " and ".join(sorted({f"{server.scheme}://" for server, _ in offers}))
        raise draft.refuse(f"the url's protocol is not the description's, which has {schemes}")
    unit = urlsplit(url or "").path.rstrip("/")

    def merit(address: Address) -> tuple[object, ...]:
        server, secure = address[0], address[0].scheme in ("https", "mqtts")
        alike = server.scheme == wanted.scheme if wanted else secure
        near = home is not None and server.place.host == home.place.host
        named = bool(unit) and address[1] == unit
        return named, offers[address], server == (wanted or home), near, alike

    if not (best := max(fitting, key=merit, default=None)):
        return
    for member in members:
        if others := [form for form in member.forms if _address(form) != best]:
            server, other_unit = _address(others[0])
            member.problems.insert(0, f"it lies at {server}{other_unit}, and a device has one url")
            member.forms = [form for form in member.forms if _address(form) == best]
    if not wanted and sum(count == offers[best] for count in offers.values()) > 1:
        draft.note(None, f'of its servers, {best[0]}{best[1]} is used. A "url" picks another')


def _connect(
    draft: Draft, td: Mapping[str, Any], members: list[_Member], forms: list[Form]
) -> None:
    protocol = forms[0].server.protocol
    binding = _BINDINGS[protocol](draft, forms)
    for member in (each for each in members if each.forms):
        name, affordance = member.name, member.affordance
        with draft.leaving_out(name):
            read, write = member.pick(binding.reading), member.pick(["writeproperty"])
            read = None if affordance.get("writeOnly") is True else read
            write = None if affordance.get("readOnly") is True else write
            form = member.pick(_USUAL[member.section])
            if member.section == "properties" and (read or write):
                binding.property(name, affordance, read, write)
                if not read and affordance.get("writeOnly") is not True:
                    draft.note(name, f"cannot be read: {_lack(member)}")
            elif member.section == "actions" and form:
                binding.action(name, affordance, form)
            elif member.section == "events" and form:
                binding.event(name, form)
            else:
                raise LeftOutError(_lack(member))
    needs = (listed(form.terms.get("security") or td.get("security")) for form in forms)
    names = (plain(name) for each in needs for name in each[: security.MAX_LISTED])
    security.advise(draft, protocol, names, td.get("securityDefinitions"))


def _lack(member: _Member) -> str:
    return member.problems[0] if member.problems[1:] else 'no form has a fitting "op"'


def _own_url(draft: Draft, forms: list[Form], home: Server | None) -> str:
    server, unit = _address(forms[0])
    host = server.place.host
    if home and host != home.place.host and _is_own(host):
        draft.note(None, f"its links say {host}, which is taken to mean {home.place.host}")
        server = replace(server, place=replace(server.place, host=home.place.host))
    elif home and host != home.place.host:
        draft.note(None, f"its links lead to another host, {host}. Check the url before you use it")
    elif host in ("0.0.0.0", "::"):
        draft.note(None, f'{host} is no device\'s address. Add a "url"')
    return f"{server}{unit}"


def _is_own(host: str) -> bool:
    """Whether it names the computer that says it."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified


def _given_url(draft: Draft, forms: list[Form], wanted: Server, url: str) -> str:
    unit, path = _address(forms[0])[1], urlsplit(url).path.rstrip("/")
    if unit and path[1:].isdecimal():
        return f"{wanted}{path}"
    if path and not all(form.target.startswith(path) for form in forms):
        draft.note(None, "the url gives scheme, host and port. Its path is not used")
    return f"{wanted}{unit}"
