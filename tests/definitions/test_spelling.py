"""A number without quotes is a number where one is wanted, and else the text that was typed."""

from decimal import Decimal

import pytest

from lineshaft_definitions.plant import load
from lineshaft_gateway.configuration import configure

SPELLINGS = ["1.10", "12e3", "0x10", "+5", "1_000", ".5", "0o17", "7"]


def devices(tmp_path, text):
    (file := tmp_path / "plant.yaml").write_text(f"devices: {text}")
    return configure(load(file))


@pytest.mark.parametrize("typed", SPELLINGS)
def test_password_header_and_argument_stay_as_typed(tmp_path, typed):
    mqtt, http, program = devices(
        tmp_path,
        f"""
          a: {{url: "mqtt://b", topic: a, username: u, password: {typed}}}
          b: {{url: "http://b", headers: {{Version: {typed}}}}}
          c: {{url: "exec://", stream: [echo, {typed}],
              operations: {{o: {{run: [echo, {typed}]}}}}}}
        """,
    )
    assert mqtt.settings.password == http.settings.headers["Version"] == typed
    assert program.settings.stream[1] == program.operations["o"].run[1].text == typed


def test_numbers_stay_numbers_and_a_new_spelling_is_a_change(tmp_path):
    text = """{a: {url: "modbus://b", gap: 0x10, tags: [1.10], signals: {
        s: {at: 40001, scale: 0.10, divisor: 0x10, offset: 1e1, deadband: 0.50}}}}"""
    [device] = devices(tmp_path, text)
    signal = device.settings.signals["s"]
    assert (signal.scale, signal.divisor, signal.offset) == (Decimal("0.1"), 16, 10)
    assert (device.settings.gap, signal.deadband) == (16, 0.5)
    assert devices(tmp_path, text.replace("1.10", "1.1"))[0].fingerprint != device.fingerprint
