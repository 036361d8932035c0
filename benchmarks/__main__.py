"""Runs the named benchmarks, or all of them."""

import os
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

NAMES = ("history", "scale", "events", "reaction", "processes", "waiting")
NAMES += ("polling", "answer", "steady", "monitor", "detection")
NAMES += ("imm", "accept", "consoles", "trend", "catalogue")

os.environ.setdefault("GRPC_VERBOSITY", "NONE")
for name in set(sys.argv[1:]) - set(NAMES):
    sys.exit(f'There is no benchmark "{name}". Use some of: {", ".join(NAMES)}.')
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
for name in sys.argv[1:] or NAMES:
    module = import_module(f"benchmarks.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
    # Not in /tmp, which is often memory, where an fsync costs nothing.
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=Path.cwd()) as folder:
        module.measure(Path(folder))
