import os
import subprocess
import sys

import pytest

from tests.harness import nursery
from tests.harness.processes import IP, LINESHAFT, Program, environment, inside


class Networks:
    """Machines as network namespaces, joined by cables. They route, but not multicast."""

    def __init__(self, site):
        self._site, self._made, self._cables = site, [], 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in self._made:
            self._ip("netns", "delete", name)

    def machine(self, name):
        namespace = f"lineshaft-{os.getpid()}-{name}"
        if (
            not IP
            or subprocess.run([IP, "netns", "add", namespace], capture_output=True).returncode
        ):
            pytest.skip("sites of their own need iproute2 and the right to make network namespaces")
        self._made.append(namespace)
        machine = Computer(self._site, name, namespace)
        machine.ip("link", "set", "lo", "up")
        machine.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        return machine

    def cable(self, router, leaf, network):
        """The router gets NETWORK.1, and the leaf NETWORK.2 with its default route."""
        self._cables += 1
        name = f"cable{self._cables}"
        router.ip("link", "add", name, "type", "veth", "peer", name, "netns", leaf.namespace)
        for number, end in enumerate((router, leaf), 1):
            end.ip("address", "add", f"{network}.{number}/24", "dev", name)
            end.ip("link", "set", name, "up")
        leaf.ip("route", "add", "default", "via", f"{network}.1")

    def _ip(self, *arguments):
        subprocess.run([IP, *arguments], check=True)


class Computer:
    def __init__(self, site, name, namespace):
        self._site, self.namespace, self.data = site, namespace, site.folder / name

    @property
    def token(self):
        return (self.data / "admin.token").read_text().strip()

    def ip(self, *arguments):
        subprocess.run([IP, "-n", self.namespace, *arguments], check=True)

    def run(self, *command):
        command, env = [str(word) for word in command], environment(LINESHAFT_DATA=self.data)
        if command[:1] == LINESHAFT and nursery.suits({}):
            result = nursery.run(command, env, "", 120, self.namespace)
        else:
            command = inside(self.namespace, command)
            result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def cli(self, *arguments):
        return self.run(*LINESHAFT, *arguments)

    def launch(self, *arguments, **variables):
        return self._start([*LINESHAFT, *arguments], variables)

    def python(self, text, **variables):
        return self._start([sys.executable, "-c", text], variables)

    def _start(self, command, variables):
        program = Program(command, self.namespace, LINESHAFT_DATA=self.data, **variables)
        self._site.programs.append(program)
        return program
