"""Real processes, sockets and servers for tests and benchmarks."""

from tests.harness.backend import Backend
from tests.harness.machine import Machine
from tests.harness.plc import Plc
from tests.harness.processes import CENTRAL, Program, Site, free_port, until
from tests.harness.proxy import Proxy

__all__ = ["CENTRAL", "Backend", "Machine", "Plc", "Program", "Proxy", "Site", "free_port", "until"]
