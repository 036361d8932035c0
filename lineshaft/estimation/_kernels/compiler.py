"""How all of Lineshaft's kernels are compiled, and where their machine code is kept.

Numba's own cache fails where nothing is writable, and misses a change in another file.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import filelock
import llvmlite.binding as llvm
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

#: Numba types the arrays itself.
Array = Any
Function = TypeVar("Function", bound=Callable[..., Any])

#: The seconds to wait for another process that compiles the same kernel.
_PATIENCE = 60
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is compiled at its first call, cached, and frees the GIL.

    Pass writable C-ordered arrays of fixed types: each other kind is compiled anew.
    """
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes an array nor returns one, so that its views cost nothing."""
    return _cached(function, _nrt=False)


def _cached(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, **options, **_OPTIONS)(function)
    compiled._cache, plain = _Cache(function), compiled.compile

    def compile(signature: Any) -> Any:
        with global_compiler_lock, compiled._cache.turn(), _short_loops(compiled.targetctx):
            return plain(signature)

    compiled.compile = compile
    return cast(Function, compiled)


@contextlib.contextmanager
def _short_loops(context: Any) -> Iterator[None]:
    """Our loops run over a few states, so unrolling them slows both the compiler and the code."""

    def builder(opt: int = 3, loop_vectorize: bool = True, **_: object) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=opt)
        tuning.loop_vectorization, tuning.slp_vectorization = bool(loop_vectorize), False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        return llvm.create_pass_builder(codegen._tm, tuning)

    codegen = context.codegen()
    # A numba that lacks this hook compiles in its own way. An outer kernel may have set it.
    if not hasattr(codegen, "_pass_builder") or "_pass_builder" in vars(codegen):
        yield
        return
    codegen._pass_builder = builder
    try:
        yield
    finally:
        del codegen._pass_builder


def step(function: Function) -> Function:
    """A part that only kernels and other steps call, and that is inlined into them.

    It counts no references, so it may neither make an array nor return one.
    """
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    compiled: Any = numba.njit(**options)(function)
    # Without a wrapper, a call from Python would crash the interpreter.
    compiled._insert, compiled._compile_for_args = lambda *_, **__: None, _refuse
    return cast(Function, compiled)


def _refuse(*arguments: object) -> None:
    raise TypeError("only a kernel can call a step.")


class _Cache(NullCache):
    """One file for each kernel, named for all that its machine code depends on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._prefix = f"{function.__module__}.{function.__name__}-"

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Processes that start together compile a kernel once between them."""
        with contextlib.ExitStack() as held:
            for folder in self._folders():
                with contextlib.suppress(OSError, NotImplementedError):
                    folder.mkdir(parents=True, exist_ok=True)
                    lock = filelock.FileLock(folder / f"{self._prefix}turn.lock", _PATIENCE)
                    with contextlib.suppress(filelock.Timeout):
                        held.enter_context(lock)
                    break
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._name(sig, target_context.codegen())
        for folder in self._folders():
            # A file that is missing or damaged only costs a compilation.
            with contextlib.suppress(Exception):
                data = (folder / name).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    rebuild: Any = CompileResult._rebuild
                    return rebuild(target_context, *pickle.loads(data[32:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        name = self._name(sig, cres.codegen)
        data = dumps(cres._reduce())  # type: ignore[no-untyped-call]
        for folder in self._folders():
            draft = folder / f"{name}.{os.urandom(8).hex()}"
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    draft.write_bytes(hashlib.sha256(data).digest() + data)
                    draft.replace(folder / name)
                finally:
                    draft.unlink(missing_ok=True)
                for file in folder.glob(f"{self._prefix}*.kernel"):
                    if not file.name.startswith(name.rpartition("-")[0]):
                        file.unlink(missing_ok=True)
                return

    def _name(self, sig: Any, codegen: Any) -> str:
        target = [sig, codegen.magic_tuple(), sys.version, numba.__version__, np.__version__]
        target += (os.environ.get("NUMBA_BOUNDSCHECK"),)
        sources = Path(__file__).read_bytes(), *_ingredients(self._function, set())
        return f"{self._prefix}{_digest(sources)}-{_digest(target)}.kernel"

    def _folders(self) -> Iterator[Path]:
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            yield Path(chosen)
            return
        yield Path(self._function.__code__.co_filename).parent / "__pycache__"
        with contextlib.suppress(OSError, RuntimeError, KeyError):
            if (home := platformdirs.user_cache_path("lineshaft")).is_absolute():
                yield home
        with contextlib.suppress(OSError, AttributeError):
            private = Path(tempfile.gettempdir()) / f"lineshaft-kernels-{os.getuid()}"
            private.mkdir(0o700, exist_ok=True)
            # The files are code, so nobody else may have put them there.
            found = private.lstat()
            mine = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if mine and stat.S_ISDIR(found.st_mode):
                yield private


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """The code of a function, and every function and constant that numba builds into it."""
    if isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | tuple | np.generic):
        yield value
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield value._fields
    elif hasattr(function := getattr(value, "py_func", value), "__code__"):
        if id(function) in seen:
            return
        seen.add(id(function))
        names: list[str] = []
        yield function.__defaults__, list(_code(function.__code__, names))
        used = [cell.cell_contents for cell in function.__closure__ or ()]
        used += [function.__globals__.get(name) for name in names]
        for module in [each for each in used if isinstance(each, ModuleType)]:
            if module not in (np, numba):
                used += [vars(module).get(name) for name in names]
        for each in used:
            yield from _ingredients(each, seen)


def _code(code: CodeType, names: list[str]) -> Iterator[object]:
    names += code.co_names
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code(constant, names) if isinstance(constant, CodeType) else [constant]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
