"""Browsing on loopback, with packets made by hand. Each test has a service type of its own."""

import asyncio
import secrets
import socket
import struct

import pytest

from lineshaft import _zeroconf
from tests.harness import until

GROUP, LOOPBACK = ("224.0.0.251", 5353), socket.inet_aton("127.0.0.1")
PTR, TXT, SRV, A = 12, 16, 33, 1


def encoded(*labels):
    return b"".join(bytes([len(label)]) + label for label in labels) + b"\0"


class Network:
    def __init__(self, wire):
        self._wire, self._service = wire, f"_t{secrets.token_hex(5)}".encode()
        self.type, self.browser, self._questions = f"{self._service.decode()}._tcp.local.", None, 0

    def announce(self, name, *, spelt=None, ttl=120, only=(PTR, SRV, TXT, A)):
        """Nothing answers for it afterwards, as if it had been killed."""
        kind, host = (
            (self._service, b"_tcp", b"local"),
            encoded(secrets.token_hex(5).encode(), b"local"),
        )
        own = encoded(spelt or name, *kind)
        records = {
            PTR: (encoded(*kind), encoded(name, *kind), 4500),
            SRV: (own, struct.pack(">3H", 0, 0, 9) + host, ttl),
            TXT: (own, b"\0", ttl),
            A: (host, LOOPBACK, ttl),
        }
        packet = struct.pack(">6H", 0, 0x8400, 0, len(only), 0, 0)
        for type_ in only:
            owner, data, seconds = records[type_]
            packet += owner + struct.pack(">HHIH", type_, 1, seconds, len(data)) + data
        self._wire.sendto(packet, GROUP)

    def names(self):
        return sorted(each.name.lower() for each in list(self.browser.found.values()))

    def await_questions(self, count):
        question = encoded(self._service, b"_tcp", b"local") + struct.pack(">H", PTR)
        while count:
            packet = self._wire.recv(9000)
            count -= packet[2] < 0x80 and packet[12:].startswith(question)

    def browse(self, story):
        async def work():
            async with (
                _zeroconf.responder("127.0.0.1") as zeroconf,
                _zeroconf.browsing(zeroconf, [self.type], lambda: None) as self.browser,
            ):
                await asyncio.to_thread(story)

        asyncio.run(work())


@pytest.fixture
def network():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as wire:
        wire.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        wire.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        wire.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, LOOPBACK)
        membership = socket.inet_aton(GROUP[0]) + LOOPBACK
        wire.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        wire.bind(GROUP)
        wire.settimeout(30)
        yield Network(wire)


def test_name_is_listed_once_in_any_case_and_leaves_without_a_goodbye(network):
    def story():
        network.announce(b"Press", spelt=b"PRESS", ttl=3)
        network.announce(b"unnamed", only=(SRV, TXT, A))
        network.announce(b"oven")
        assert until(lambda: "oven" in (names := network.names()) and names) in (
            ["oven", "press"],
            ["oven"],
        )
        until(lambda: network.names() == ["oven"])

    network.browse(story)


def test_names_of_the_dead_keep_no_newcomer_out(network, monkeypatch):
    monkeypatch.setattr(_zeroconf, "MAX_NAMES", 3)

    def story():
        network.announce(b"old")
        until(network.names)
        for name in (b"a", b"b", b"c"):
            network.announce(name, only=[PTR])
        network.announce(b"new")
        until(lambda: network.names() == ["new", "old"])

    network.browse(story)


def test_browser_goes_on_asking_also_after_a_name_that_is_not_utf8(network, monkeypatch, caplog):
    """By itself zeroconf asks four times, and would never find what it has missed by then."""
    monkeypatch.setattr(_zeroconf, "_BROWSE_AGAIN", 0.1)

    def story():
        network.announce("Гидравлический пресс первого цеха".encode("cp1251"))
        network.announce(b"oven")
        until(network.names)
        network.await_questions(6)
        assert network.names() == ["oven"]

    network.browse(story)
    assert caplog.text == ""
