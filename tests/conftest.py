import gc
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.harness import Machine, Site, nursery

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).parents[2] / "shared" / "data"
_numbers = itertools.count()

# A shell starts a background job with Ctrl-C ignored, which programs under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

for variable in [key for key in os.environ if key.startswith("LINESHAFT_")]:
    del os.environ[variable]

# Many containers forbid byte code, and each of hundreds of programs would compile Lineshaft anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def pytest_configure(config):
    if config.getoption("numprocesses", None):
        nursery.door(*nursery.DRIVERS)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection():
    """What is imported stays for good, so looking for garbage in it is wasted, now and later."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture
def site(tmp_path):
    """A site of the test's own, with nothing running."""
    with Site(tmp_path) as site:
        yield site


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A running site for tests that break nothing. Each keeps to its own `line`."""
    with Site(tmp_path_factory.mktemp("shared")) as site:
        site.server = site.up("timezone: Europe/Berlin")
        yield site


@pytest.fixture
def plant(shared):
    with shared.connect() as plant:
        yield plant


@pytest.fixture
def line():
    return f"line{next(_numbers)}"


@pytest.fixture
def machine(shared, line):
    machine = Machine(shared, f"{line}/machine")
    yield machine
    machine.release.set()
    machine.stop()


@pytest.fixture
def pump_recording():
    if not (file := DATA / "skab" / "valve1" / "0.csv").exists():
        pytest.skip(f"the SKAB recordings are not at {DATA / 'skab'}")
    return file


class SmallDisk:
    def __init__(self, folder):
        self.folder, self._ballast = folder, folder / "ballast"

    def fill(self):
        with pytest.raises(OSError, match="No space"), self._ballast.open("ab", 0) as file:  # noqa: PT012
            while True:
                file.write(bytes(1 << 16))

    def free(self):
        self._ballast.unlink()


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 64 MB."""
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("filling a disk needs the right to mount a tmpfs")
    yield SmallDisk(folder)
    subprocess.run(["umount", "--lazy", folder], check=True)
