import random

import pytest

from lineshaft import FileError
from lineshaft_definitions import markup

BODY = '<a name="Prüfung €">\n<b>größer</b>\n</a>\n'


def declared(encoding, body=BODY):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{body}'


@pytest.mark.parametrize(
    "raw",
    [
        declared("UTF-8").encode(),
        declared("utf8").encode("utf-8-sig"),
        declared("UTF-16").encode("utf-16"),
        declared("UTF-16").encode("utf-16-be"),
        declared("UTF-16").encode(),
        declared("UTF-8").encode("utf-32"),
        declared("windows-1252").encode("cp1252"),
        declared("ISO-8859-1").encode("cp1252"),
        declared("ISO-8859-1").encode(),
        declared("ISO-8859-15").encode("iso8859-15"),
        declared("GB18030").encode("gb18030"),
        declared("UTF-8").replace("\n", "\r\n").encode() + b"\x1a",
        declared("UTF-8").replace("\n", "\r").encode(),
        f'\n<?xml version="1.0"?>{BODY}'.encode(),
        f'<!DOCTYPE a SYSTEM "a.dtd">\n{BODY}'.encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(raw, tmp_path):
    (file := tmp_path / "a.xml").write_bytes(raw)
    root = markup.read(file)
    assert markup.is_xml(file)
    assert (root.get("name"), root.text_of("b"), root.find("b").line) == ("Prüfung €", "größer", 3)


def test_names_lose_their_prefix_and_keep_their_namespace():
    root = markup.parse(
        b'<p:a xmlns:p="one" xmlns="two" v:id="theirs" id="own">'
        b'<p:b xmlns:p="three"><c>x<![CDATA[<y>]]>&amp;</c></p:b><p:b/><q:b/></p:a>',
        "f",
    )
    found = [f"{each.namespace} {each.tag}" for each in root.walk()]
    assert found == ["one a", "three b", "two c", "one b", "q b"]
    assert (root.get("id"), root.prefixed("id"), root.text_of("b", "c")) == (
        "own",
        "theirs",
        "x<y>&",
    )


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b'<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a>&y;</a>', "f:1: entities"),
        (b"<a>\n&nbsp;</a>", "f:2: not valid XML: undefined entity"),
        ('<a\u00a0b="c"/>'.encode(), r"invisible character U\+00A0"),
        (b"<a>" * 201, "nest more than 200"),
        (b"<a>\n<b>\n</a>", "f:3: .* <b> from line 2 is still open"),
        (b"\n\n<a><b", "f:3: .* cut short"),
        (b"<a>\n\xfc</a>", "f:2: the byte 0xFC is not UTF-8"),
        (declared("klingon").encode(), 'unknown encoding "klingon"'),
        (declared("zlib").encode(), 'unknown encoding "zlib"'),
        (b"process: a", "is not XML"),
        (b" \n", "is empty"),
        (b"PK\3\4", "is an archive"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(raw, message):
    with pytest.raises(FileError, match=message):
        markup.parse(raw, "f")


def test_an_outside_definition_is_never_read(tmp_path):
    (outside := tmp_path / "a.dtd").write_text('<!ENTITY x "secret">')
    with pytest.raises(FileError, match='"&x;" is not read'):
        markup.parse(f'<!DOCTYPE a SYSTEM "{outside.as_uri()}"><a>&x;</a>'.encode(), "f")


@pytest.mark.parametrize(("limit", "message"), [("MAX_BYTES", "larger"), ("MAX_NODES", "more")])
def test_size_is_limited(limit, message, monkeypatch):
    monkeypatch.setattr(markup, limit, 10)
    with pytest.raises(FileError, match=message):
        markup.parse(b"<a>" + b"<b/>" * 10 + b"</a>", "f")


def test_a_damaged_file_is_read_or_refused_but_never_crashes():
    chance, refused = random.Random(5), 0
    for _ in range(2000):
        raw = bytearray(declared("ISO-8859-1").encode(chance.choice(["cp1252", "utf-16"])))
        raw[chance.randrange(len(raw))] = chance.randrange(256)
        try:
            assert markup.parse(bytes(raw), "f").tag == "a"
        except FileError:
            refused += 1
    assert 0 < refused < 2000
