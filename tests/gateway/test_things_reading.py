"""What a description becomes, and what is said about it."""

import json

import pytest

import lineshaft
from lineshaft_definitions import plant as plant_file
from lineshaft_gateway import things
from lineshaft_gateway.configuration import configure
from tests.gateway.test_things import INTEGER, MIXER, NUMBER, TEXT, fields, public, register

HTTP, MQTT, MODBUS = "http://a.example/t/", "mqtt://a.example", "modbus+tcp://a.example/1/"
SPARE = {
    "spare": {"forms": [{"href": "9", "modv:entity": "Coil", "modv:zeroBasedAddressing": True}]}
}
WRITABLE = {"signals": {"x": {"writable": True}}}


def form(href="x", **terms):
    return {"forms": [{"href": href} | terms]}


def forms(*each):
    return {"forms": [one["forms"][0] for one in each]}


def both(read, write):
    ops = {"op": "readproperty"}, {"op": "writeproperty"}
    return {"forms": [read["forms"][0] | ops[0], write["forms"][0] | ops[1]]}


def made(base, affordance, section="properties", given=None, **top):
    """The keys of the member "x", and the warnings. Another member keeps the Thing usable."""
    description = {"base": base, "properties": dict(SPARE)} | top
    description.setdefault(section, {})["x"] = affordance
    keys, notes = things.device_of(description, None, "td", given)
    kind = {"properties": "signals", "actions": "operations"}.get(section, section)
    return keys.get(kind, {}).get("x"), "\n".join(notes)


@pytest.mark.parametrize(
    ("href", "url", "route"),
    [
        ("x", None, "http://a.example:80/t/x"),
        ("../x y#part", None, "http://a.example:80/x%20y"),
        ("HTTPS://u:p@[::1]/x", None, "https://[::1]:443/x"),
        ("x{/a,b}{?a,none}{&b}", None, "http://a.example:80/t/x/1%2F2/true?a=1%2F2&b=true"),
        ("${a}", None, "http://a.example:80/t/%241%2F2"),
        ("x", "https://b.example:8", "https://b.example:8/t/x"),
    ],
)
def test_link_is_resolved_and_the_url_replaces_its_server(href, url, route):
    variables = {"a": {"default": "1/2"}, "b": {"const": True}, "none": TEXT}
    description = {"base": HTTP, "uriVariables": variables, "properties": {"x": form(href)}}
    keys, notes = things.device_of(description, url, "td")
    assert (keys["url"] + keys["signals"]["x"]["get"], notes) == (route, [])


def test_without_a_base_the_links_lie_below_the_url():
    keys, notes = things.device_of({"properties": {"x": form()}}, "http://a.example/api", "td")
    assert (keys["signals"]["x"]["get"], notes) == ("/api/x", [])
    keys, notes = things.device_of({"properties": {"x": register("7", "Coil")}}, "modbus://a/3", "")
    assert (keys["url"], keys["signals"], notes) == (
        "modbus://a:502/3",
        {"x": {"at": "coil:7"}},
        [],
    )


def test_of_several_servers_and_units_one_is_used():
    links = {"a": MODBUS + "1", "b": MODBUS + "2", "c": "modbus://a.example/2/1", "d": HTTP}
    description = {"properties": {name: register(each, "Coil") for name, each in links.items()}}
    for url, used, names in [
        (None, "modbus+tcp://a.example:502/1", "ab"),
        ("modbus://b/2", "modbus://b:502/2", "c"),
        ("modbus://b/9", "modbus://b:502/9", "ab"),
        ("http://b", "http://b:80", "d"),
    ]:
        keys, notes = things.device_of(description, url, "td")
        assert (keys["url"], "".join(keys["signals"])) == (used, names)
        assert all("a device has one url" in note for note in notes)
        assert len(notes) == 2


def test_json_is_preferred_to_text_and_other_formats_are_passed_over():
    cbor, text = form("c", contentType="application/cbor"), form("t", contentType="text/plain")
    assert made(HTTP, forms(cbor, text, form("j")))[0] == {"get": "/t/j", "put": "/t/j"}
    assert made(HTTP, forms(cbor, text))[0]["headers"]["Accept"] == "text/plain"


@pytest.mark.parametrize(
    ("base", "affordance", "why"),
    [
        (HTTP, {}, 'no "forms"'),
        (HTTP, form("file:///x"), '"file" is none of'),
        (HTTP, form("modbus+rtu:///dev/ttyS0"), "no host and port on a network"),
        (HTTP, form(contentType="application/cbor"), "neither JSON nor plain text"),
        (HTTP, form(subprotocol="sse", op="observeproperty"), '"sse" is not supported'),
        (HTTP, form("http://999.1.1.1/"), "no host and port on a network"),
        (HTTP, form("{+a}"), "of URI templates"),
        (HTTP, form("{a}"), '"uriVariables" lacks'),
        (HTTP, form("{a}") | {"uriVariables": {"a": TEXT}}, "has no default"),
        (HTTP, form() | {"type": "array"}, "no array"),
        (HTTP, form(**{"htv:methodName": "POST"}) | {"readOnly": True}, "a poll is a GET"),
        (HTTP, form() | fields(a=TEXT) | {"writeOnly": True}, "needs a PATCH"),
        (MQTT, form(**{"mqv:filter": "a/+"}), "wildcard"),
        (MQTT, form("/a/#"), "wildcard"),
        (MQTT, form("/"), "names no topic"),
        (MODBUS, form("/1"), "not /UNIT/ADDRESS"),
        (MODBUS, form("1"), "names a table"),
        (MODBUS, register("1?quantity=8", "Coil"), "one bit"),
        (MODBUS, register("1?quantity=1", type="xsd:float"), "float32 takes 2 registers"),
        (MODBUS, register("1", type="xsd:hexBinary"), "not supported"),
        (MODBUS, register("1", mostSignificantWord=0), "neither true nor false"),
        (MODBUS, register("0", zeroBasedAddressing=False), "counts from 1"),
        (MODBUS, register("70000"), "outside a table"),
        (MODBUS, register("1") | {"properties": {"a": INTEGER}}, "no object"),
        (MODBUS, register("1") | {"ex:bitOffset": 3}, "bitOffset"),
    ],
)
def test_property_that_cannot_be_connected_costs_only_itself(base, affordance, why):
    keys, notes = made(base, affordance)
    assert keys is None
    assert notes.startswith("td: x: left out: ")
    assert why in notes


@pytest.mark.parametrize(
    ("affordance", "keys", "doubt"),
    [
        (register("5", type="xsd:unsignedInt"), "holding:5 uint32", ""),
        (register("5", zeroBasedAddressing=False, type="xsd:long"), "holding:4 int64", ""),
        (register("5", "Coil", zeroBasedAddressing=None), "coil:4", "counted from 1"),
        (register("0", "Coil", zeroBasedAddressing=None), "coil:0", "counted from 0"),
        (register("5", "Coil", zeroBasedAddressing=None, zeroBaseAddressing=True), "coil:5", ""),
        (register("10001", "DiscreteInput", zeroBasedAddressing=False), "discrete:10000", "ambig"),
        (register("400002", type="xsd:short"), "holding:1 int16", ""),
        (register("5", None, function="readInputRegisters", type="xsd:byte"), "input:5 int8", ""),
        (register("5", "Coil", function="readHoldingRegisters"), "coil:5", ""),
        (register("5", " coil ", zeroBasedAddressing="True "), "coil:5", ""),
        (register("5", "Coil", pollingTime="5s"), "coil:5", "no whole number"),
        (register("/1", "Coil", address=5), "coil:5", ""),
        (register("5", "Coil", offset=1), "coil:5", '"offset" is not known'),
        (register("5") | INTEGER | {"minimum": 0}, "holding:5 uint16", ""),
        (register("5?quantity=2") | INTEGER | {"minimum": -1}, "holding:5 int32", ""),
        (register("5") | INTEGER, "holding:5 int16", "read as int16"),
        (register("5") | NUMBER | {"minimum": 0}, "holding:5 uint16", "read as uint16"),
        (register("5?quantity=2") | NUMBER, "holding:5 float32", "read as float32"),
        (register("5", type="xsd:int", mostSignificantWord=False), "holding:5 int32 CDAB", ""),
        (register("5", type="xsd:int", mostSignificantByte=False), "holding:5 int32 BADC", "DCBA"),
        (
            register("5", type="xsd:int", mostSignificantByte=False, mostSignificantWord=False),
            "holding:5 int32 DCBA",
            "",
        ),
    ],
)
def test_modbus_form_gives_a_register_and_names_each_doubt(affordance, keys, doubt):
    found, notes = made(MODBUS, affordance)
    assert " ".join(found.values()) == keys
    assert doubt in notes if doubt else not notes


def test_plant_file_settles_a_doubt():
    vague = register("5", zeroBasedAddressing=None)
    assert made(MODBUS, vague)[1].count("td: x: ") == 2
    for settled in {"at": "40005", "type": "int16"}, False:
        assert made(MODBUS, vague, given={"signals": {"x": settled}})[1] == ""


@pytest.mark.parametrize(("stated", "used"), [((1, 2), 100), ((300, 2), 300), ((2, 10**6), 60_000)])
def test_longest_modbus_time_is_the_devices_within_limits(stated, used):
    members = {str(n): register("1", "Coil", pollingTime=n, timeout=n) for n in stated}
    keys, _ = things.device_of({"base": MODBUS, "properties": members}, None, "td")
    assert keys["every"] == keys["timeout"] == f"{used}ms"


def test_public_elevator_follows_the_binding_and_says_what_else_may_be_meant():
    keys, notes = things.device_of(public("modbus-elevator"), None, "td")
    assert [each["at"] for each in keys["signals"].values()] == [
        *("coil:0", "discrete:10000", "holding:40000")
    ]
    assert "as it stands holding:40001, and as a Modicon number holding:0" in notes[-1]


SHORT = register("5", type="xsd:short")


@pytest.mark.parametrize(
    ("base", "affordance"),
    [
        (MODBUS, SHORT | {"readOnly": True}),
        (MODBUS, both(SHORT, register("6", type="xsd:short"))),
        (MODBUS, both(SHORT, register("/2/5", type="xsd:short"))),
        (MODBUS, both(SHORT, register("5", type="xsd:float"))),
        (MODBUS, both(SHORT, register("5", zeroBasedAddressing=False))),
        (MODBUS, both(SHORT, register("5", "Nonsense"))),
        (MQTT, form(op="observeproperty")),
    ],
)
def test_signal_is_never_written_where_its_description_only_reads(base, affordance):
    keys, notes = made(base, affordance)
    assert keys
    assert "left out" not in notes
    with pytest.raises(lineshaft.FileError, match='to be writable, "x" needs'):
        made(base, affordance, given=WRITABLE)


def test_plant_file_cannot_make_the_address_that_is_only_read_writable(tmp_path):
    (tmp_path / "mixer.json").write_text(json.dumps(MIXER))
    (file := tmp_path / "plant.yaml").write_text(
        "devices: {mixer: {thing: mixer.json, signals: {target: {writable: true}}}}"
    )
    with pytest.raises(lineshaft.FileError, match='to be writable, "target" needs its "at"'):
        configure(plant_file.load(file))


def test_modbus_write_form_may_leave_unsaid_what_the_read_form_says():
    read, write = register("5?quantity=2", type="xsd:float"), form("5", function=16)
    assert made(MODBUS, both(read, write), given=WRITABLE) == (
        {"at": "holding:5", "type": "float32"},
        "",
    )


def test_modbus_action_writes_only_what_its_table_can_hold():
    assert "it writes a coil" in made(MODBUS, form("5") | {"input": INTEGER}, "actions")[1]
    assert "nothing tells what to write" in made(MODBUS, register("5"), "actions")[1]
    assert "a coil or a holding" in made(MODBUS, register("5", "DiscreteInput"), "actions")[1]


@pytest.mark.parametrize(("base", "terms"), [(MQTT, {}), (HTTP, {"htv:methodName": "POST"})])
def test_field_is_not_written_without_the_others_however_deep_they_lie(base, terms):
    nested = fields(a=fields(b=NUMBER, c=NUMBER)) | form(**terms)
    keys, notes = things.device_of({"base": base, "properties": {"x": nested}}, None, "td")
    assert keys["signals"]["x/a/b"].keys() <= {"get", "topic", "field", "type"}
    assert "x: cannot be written" in notes[0]


def headers(**given):
    named = [{"htv:fieldName": k.replace("_", "-"), "htv:fieldValue": v} for k, v in given.items()]
    return form(**{"htv:headers": named})


def test_description_sets_no_header_that_belongs_to_the_gateway_or_the_plant_file():
    asked = headers(Host="b", Authorization="c", X_HTTP_Method_Override="PUT", X_Key="?", X_A="1")
    keys, notes = made(HTTP, asked, given={"headers": {"x-key": "mine"}})
    assert (keys["headers"], notes.count("is not sent")) == ({"X-A": "1"}, 3)


def test_poll_never_carries_the_headers_of_a_write():
    keys, notes = made(HTTP, both(form(), headers(X_Command="set")))
    assert keys == {"get": "/t/x"}
    assert "cannot be written: a write needs other headers" in notes


def test_action_has_its_fields_or_one_value_as_arguments():
    def action(base, schema):
        return made(base, form() | {"input": schema, "safe": True}, "actions")[0]

    assert action(HTTP, None) == {"post": "/t/x", "body": "", "idempotent": True}
    assert action(HTTP, fields("a", a=TEXT, b=TEXT))["optional"] == ["b"]
    assert action(HTTP, TEXT | {"pattern": "(a+)+$", "$ref": "a"})["inputs"] == {"value": TEXT}
    assert list(action(MQTT, fields("a", a=TEXT))["inputs"]) == ["a"]
    assert list(action(MQTT, fields("a", a=TEXT, b=TEXT))["inputs"]) == ["value"]


@pytest.mark.parametrize(
    ("base", "section", "affordance", "warning"),
    [
        (HTTP, "events", form(), "only MQTT carries events"),
        (HTTP, "actions", form() | {"synchronous": False}, "before it is done"),
        (HTTP, "actions", form(methodName="DELETE") | {"input": fields(a=TEXT)}, "in the query"),
        (MQTT, "actions", form(**{"mqv:retain": True}), "without RETAIN"),
        (MQTT, "actions", form(**{"mqv:qos": "2"}), "not with QoS 2"),
        (MQTT, "actions", form() | {"output": TEXT}, 'Give it a "reply"'),
        (MQTT, "properties", form(), "a write comes back as a reading"),
    ],
)
def test_what_will_not_work_as_described_is_said(base, section, affordance, warning):
    assert warning in made(base, affordance, section, WRITABLE)[1]


def test_names_never_mean_two_things():
    properties = {"a": fields(b=TEXT) | form(), "a/b": form("y"), "e\u0301": form(), "+": form()}
    description = {"base": HTTP, "properties": properties, "actions": {"é": form()}}
    keys, notes = things.device_of(description, None, "td")
    assert (list(keys["signals"]), list(keys["operations"])) == (["a/b", "é"], ["é_action"])
    assert len(notes) == 3


@pytest.mark.parametrize(
    ("base", "scheme", "advice", "key"),
    [
        (HTTP, {"scheme": "basic"}, "Add auth: {username", "auth"),
        (
            HTTP,
            {"scheme": "oauth2", "flow": "client", "token": "http://b"},
            "token_url: URL",
            "auth",
        ),
        (HTTP, {"scheme": "apikey", "in": "header", "name": "K"}, 'headers: {"K"', "headers"),
        (HTTP, {"scheme": "combo", "oneOf": ["digest", "bearer"]}, "; or for a token", "auth"),
        (MQTT, {"scheme": "basic"}, 'Add "username" and "password"', "username"),
    ],
)
def test_security_scheme_becomes_advice_and_never_a_key(base, scheme, advice, key):
    known = {"s": scheme} | {name: {"scheme": name} for name in ("digest", "bearer")}
    description = {"base": base, "properties": SPARE, "securityDefinitions": known, "security": "s"}
    keys, [note] = things.device_of(description, None, "td")
    assert (set(keys), advice in note) == ({"url", "signals"}, True)
    assert things.device_of(description, None, "td", {key: "given"})[1] == []


def many(count, affordance, section="properties", **top):
    return json.dumps({"base": MQTT, section: dict.fromkeys(range(count), affordance)} | top)


@pytest.mark.parametrize(
    ("text", "url", "message"),
    [
        ("", None, ":1: a Thing Description is JSON"),
        ('{\n"a": 1,\n}', None, ":3: a Thing Description is JSON"),
        ('{"a": 1, "a": 2}', None, 'the key "a" stands twice'),
        ('{"NaN": "\\"NaN",\n"a": NaN}', None, ":2: a Thing Description is JSON, and this is not"),
        ("{}", None, 'has "properties", "actions" or "events"'),
        ('{"properties": [1]}', None, '"properties" must be an object'),
        ('{"@type": ["tm:ThingModel"]}', None, "a Thing Model"),
        (many(1, form(), base=None), None, 'needs a "base", or a "url"'),
        (many(1, form()), "http://a", "not the description's, which has mqtt://"),
        (many(1, form()), "modbus+rtu:///dev/ttyS0", "on the network"),
        (many(1, form()), "mqtt://a:b@c", "no user name or password"),
        (" " * (4 << 20) + "{}", None, "limit of 4 MB"),
        (many(1, form(), title="a" * (1 << 20)), None, "the limit is 1,048,576"),
        ('{"a":' * 66 + "1" + "}" * 66, None, "more than 64 levels"),
        (many(5001, form()), None, "more than 5,000 properties"),
        (many(2, form() | {"input": {"oneOf": [{}] * 6000}}, "actions"), None, "10,000 schemas"),
        (many(2000, form(), base=HTTP + "a" * 1900 + "/"), None, "2,000,000 characters"),
        (
            many(9, form("{v}"), "actions", base=HTTP, uriVariables={"v": {"enum": [0] * 10**5}}),
            None,
            "2,000,000 characters",
        ),
    ],
    ids=lambda each: str(each)[:30],
)
def test_unusable_description_is_refused_with_its_file_and_the_cause(tmp_path, text, url, message):
    (file := tmp_path / "td.json").write_text(text)
    with pytest.raises(lineshaft.FileError, match=r"td\.json:") as caught:
        things.device_of(things.read(file), url, str(file))
    assert message in str(caught.value)


def test_members_and_warnings_have_limits():
    wide = fields(**{f"f{n}": {} for n in range(5002)}) | form() | {"readOnly": True}
    odd = {f"o{n}": form(f"s{n}://a") for n in range(60)}
    keys, notes = things.device_of({"base": MQTT, "properties": {"x": wide} | odd}, None, "td")
    assert (len(keys["signals"]), len(notes)) == (5000, 51)
    assert "x/f5000, x/f5001: left out: a Thing has at most 5,000" in notes[0]


@pytest.mark.parametrize(
    ("thing", "message"), [("absent.json", "cannot be read"), ("http://a/td", "names a file")]
)
def test_thing_names_a_file_that_is_there(tmp_path, thing, message):
    (file := tmp_path / "plant.yaml").write_text(f"devices: {{a: {{thing: '{thing}'}}}}")
    with pytest.raises(lineshaft.FileError, match=message):
        configure(plant_file.load(file))
