import os
import subprocess
import sys

import pytest

STEP = """
from lineshaft.estimation._kernels.compiler import step
@step
def part(x):
    return x + {}
"""
KERNEL = """
from lineshaft.estimation._kernels.compiler import kernel
from parts import part
@kernel
def whole(x):
    return part(x)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    for name in ("package", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "package/parts.py").write_text(STEP.format(1))
    (tmp_path / "package/loops.py").write_text(KERNEL)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return tmp_path


def load(folder, monkeypatch):
    """The result, and whether it came from the cache, as a new process would find them."""
    for name in ("parts", "loops"):
        module = type(sys)(name)
        monkeypatch.setitem(sys.modules, name, module)
        file = folder / f"package/{name}.py"
        exec(compile(file.read_text(), file, "exec"), vars(module))
    return module.whole(1.0), bool(module.whole.stats.cache_hits)


def test_cache_is_used_unless_damaged_or_a_step_in_another_file_has_changed(install, monkeypatch):
    assert [load(install, monkeypatch) for _ in range(2)] == [(2, False), (2, True)]
    (install / "package/parts.py").write_text(STEP.format(2))
    assert load(install, monkeypatch) == (3, False)
    [file] = install.glob("package/__pycache__/*.kernel")
    file.write_bytes(file.read_bytes()[:-1])
    assert [load(install, monkeypatch) for _ in range(2)] == [(3, False), (3, True)]
    with pytest.raises(TypeError, match="only a kernel"):
        sys.modules["parts"].part(1.0)


def test_kernels_are_cached_from_a_read_only_install_with_no_home(install, monkeypatch):
    package = install / "package"
    if subprocess.run(
        ["mount", "--bind", "-o", "ro", package, package], capture_output=True
    ).returncode:
        pytest.skip("a read-only install needs the right to mount")
    try:
        monkeypatch.setenv("XDG_CACHE_HOME", str(package / "home"))
        monkeypatch.setattr("tempfile.tempdir", str(install / "temporary"))
        assert [load(install, monkeypatch) for _ in range(2)] == [(2, False), (2, True)]
        # Code that others could have written is not run.
        (install / f"temporary/lineshaft-kernels-{os.getuid()}").chmod(0o777)
        assert load(install, monkeypatch) == (2, False)
        monkeypatch.setattr("tempfile.tempdir", str(package))
        assert load(install, monkeypatch) == (2, False)
    finally:
        subprocess.run(["umount", "--lazy", package], check=True)


def test_making_a_filter_loads_neither_numba_nor_scipy():
    code = (
        "import sys, lineshaft.estimation as e; e.AdaptiveMonitor([1]); "
        "e.KalmanFilter(e.LinearModel(1, 1, 1, 1), 0, 1); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert {"numpy", "numba", "scipy"} & set(loaded.split()) == {"numpy"}
