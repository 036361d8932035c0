import pytest

from lineshaft import FileError
from lineshaft_definitions.plant import load
from lineshaft_monitor.devices import sending_changes


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ("stop: {signal: a/run}", "write both"),
        ("stop: {signal: a/run, when: speed < 5}", 'reads "value" and nothing else'),
        ("stop: {from: a.off}", "write both event types"),
        ("stop: {from: a.off, until: a.on, outside: day}", "write a list"),
        ("stop: {outside: dya}", "there is no shift 'dya'"),
        ("events: [a, b, c, d, e]", "4"),
        ("publish: sometimes", 'is not "all", "off" or a time'),
        ("publish: 10", 'is not "all", "off" or a time'),
        ("group: devise", 'Did you mean "device"'),
    ],
)
def test_wrong_monitor_is_refused_with_its_line_and_the_way_out(site, keys, error):
    text = f"shifts: {{day: 06:00-22:00}}\nmonitors:\n  m:\n    signals: a/t\n    {keys}"
    with pytest.raises(FileError, match=rf":5: .*{error}"):
        load(site.file(text))


def test_deadbands_and_opc_ua_mean_that_only_changes_are_sent(site):
    text = """
        types: {slow: {deadband: 0}, tank: {extends: slow}}
        devices:
          tank: {type: tank, url: "modbus://a"}
          press: {url: "opc.tcp://b"}
          oven: {url: "modbus://c", signals: {t: {at: 40001, deadband: 0.5}, u: {at: 40002}}}
    """
    assert sending_changes(load(site.file(text))) == {"tank", "press", "oven/t"}
