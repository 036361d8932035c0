import json
import math
from contextlib import suppress

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import variant_from_binary, variant_to_binary
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import InvalidError, NotFoundError, _paths
from lineshaft_gateway.opcua import tree, values
from lineshaft_gateway.opcua.addresses import Address, Namespaces

ANY_TEXT = st.text(st.characters(exclude_categories=()), max_size=20)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | ANY_TEXT, st.lists, max_leaves=3
)


def over_the_wire(variant):
    return variant_from_binary(Buffer(variant_to_binary(variant)))


@given(
    st.integers(0, 65535) | st.text(min_size=1),
    st.integers(0, 2**32 - 1) | st.text(min_size=1) | st.uuids() | st.binary(min_size=1),
)
def test_printed_node_id_reads_back_the_same(namespace, identifier):
    address = Address(namespace, identifier)
    assert Address.of(str(address)) == address


@given(st.sampled_from(["", "ns=2;", "ns=70000;", "nsu=;"]), st.sampled_from("isgbx"), ANY_TEXT)
def test_any_text_is_a_node_id_that_can_be_sent_or_a_clear_error(start, kind, rest):
    try:
        address = Address.of(f"{start}{kind}={rest}")
    except ValueError as error:
        assert "is no node id" in str(error)  # noqa: PT017
    else:
        node = ua.NodeId(address.identifier, address.namespace)
        assert over_the_wire(ua.Variant(node)).Value == node


def test_new_id_is_refused_where_its_index_has_meant_two_namespaces():
    before, after = (Namespaces("mill", ["ua", *uris], print) for uris in ("ab", "ba"))
    assert before.node(Address(1, "old")) == ua.NodeId("old", 1)
    assert after.node(Address(1, "old")) == after.node(Address(2, "old")) == ua.NodeId("old", 2)
    with pytest.raises(NotFoundError, match="ns=1 stood for 'a', and now for 'b'"):
        after.node(Address(1, "new"))


@given(ANY_TEXT | st.sampled_from([None, "+", "#", ".", "..", "/", " # "]))
def test_any_browse_name_becomes_one_level_of_a_path(name):
    path = f"press/{tree.level_name(name)}"
    assert (_paths.path(path), path.count("/")) == (path, 1)


@given(JSON, st.sampled_from(ua.VariantType), st.booleans())
def test_value_is_sent_as_it_is_or_refused(value, kind, array):
    with suppress(InvalidError):
        back = values.plain(over_the_wire(values.variant(value, kind, array)))
        assert back == value or kind.name in ("Float", "Double", "ByteString", "DateTime")


@pytest.mark.parametrize(("kind", "limits"), values.INTEGERS.items())
def test_integer_is_written_up_to_its_limits_and_no_further(kind, limits):
    for limit, beyond in zip(limits, (-1, 1), strict=True):
        assert over_the_wire(values.variant(limit, kind)).Value == limit
        with pytest.raises(InvalidError, match="lies outside"):
            values.variant(limit + beyond, kind)
        with pytest.raises(ua.UaError):
            over_the_wire(ua.Variant(limit + beyond, kind))


@given(st.integers(0, 25), st.binary(min_size=24, max_size=40), st.none() | st.integers(0, 2))
def test_whatever_the_library_decodes_is_a_reading_or_a_clear_error(kind, body, index):
    try:
        variant = variant_from_binary(Buffer(bytes([kind]) + body))
    except Exception:
        return
    with suppress(InvalidError):
        value = values.reading(variant, index)
        assert isinstance(value, int | str | None) or math.isfinite(value)
        json.dumps(value, ensure_ascii=False).encode()
