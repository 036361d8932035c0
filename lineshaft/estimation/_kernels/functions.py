"""Nonlinear functions as the kernels see them.

A user's function is reached through its address, so one cached kernel serves every model.
"""

import ctypes
import math
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, is_jitted

from lineshaft.estimation import _queue
from lineshaft.estimation._kernels.compiler import Array, step
from lineshaft.estimation._models import GROWTH, QUEUE

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(None, _DOUBLES, ctypes.c_double, _DOUBLES)
_RELATIVE_STEP = 1e-6

_response = step(_queue.response)


class Entry:
    """A C function (x, dt, out) around a user's. It writes NaN where that one fails."""

    def __init__(
        self, function: Callable[..., Any], timed: bool, takes: int, gives: int, compiled: bool
    ) -> None:
        #: What the function last raised, where it runs in Python.
        self.error: BaseException | None = None
        self._code = _compile(function, timed, takes, gives) if compiled else None
        self.compiled = self._code is not None
        self._code = self._code or self._wrap(function, timed, takes, gives)
        pointer = self._code.ctypes if self.compiled else self._code
        self.address = ctypes.cast(pointer, ctypes.c_void_p).value or 0

    def _wrap(self, function: Callable[..., Any], timed: bool, takes: int, gives: int) -> Any:
        def entry(x: Any, dt: float, out: Any) -> None:
            try:
                state = np.array(x[:takes])
                result = function(state, dt) if timed else function(state)
                values = np.asarray(result, float).reshape(gives).tolist()
            except BaseException as error:  # it cannot pass through the kernel
                self.error, values = error, [math.nan] * gives
            for i, value in enumerate(values):
                out[i] = value

        return _CALLBACK(entry)


def _compile(function: Any, timed: bool, takes: int, gives: int) -> Any:
    def entry(x: Any, dt: float, out: Any) -> None:
        for i in range(gives):
            out[i] = math.nan
        try:
            state = np.empty(takes)
            for i in range(takes):
                state[i] = x[i]
            values = np.asarray(inner(state, dt) if timed else inner(state)).ravel()
            if len(values) == gives:
                for i in range(gives):
                    out[i] = values[i]
        except Exception:
            return

    doubles = numba.types.CPointer(numba.float64)  # type: ignore[no-untyped-call]
    try:
        with warnings.catch_warnings(action="ignore"):
            options: Any = {"boundscheck": True, "error_model": "numpy"}
            inner = function if is_jitted(function) else numba.njit(**options)(function)
            return numba.cfunc(numba.void(doubles, numba.float64, doubles))(entry)
    except Exception:  # numba refuses in many ways, and the function then runs in Python
        return None


def _calling(typing: Any, address: Any, x: Any, dt: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(x)(context, builder, values[1]).data
        target = context.make_array(out)(context, builder, values[3]).data
        kind = ir.FunctionType(ir.VoidType(), [source.type, ir.DoubleType(), target.type])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [source, values[2], target])
        return context.get_dummy_value()

    return numba.void(numba.int64, x, numba.float64, out), emit


call: Any = intrinsic(_calling)


@step
def linearise(
    codes: Array, numbers: Array, x: Array, p: Array, dt: float, out: Array, slope: Array
) -> None:
    """Fills `out` (m + m,) with a function's value at x, and `slope` (m, n) with its Jacobian.

    `codes` are the function, its Jacobian or 0, and the number of states that they read.
    `numbers` start with a queue's jobs and variation.
    """
    m, n = slope.shape
    code, size = codes[0], codes[2]
    for a in range(m):
        out[a] = 1.0 if code == GROWTH else 0.0
        for i in range(n):
            slope[a, i] = 0.0
    if code == GROWTH:
        for i in range(size):
            out[i], out[size + i] = x[i] * x[size + i], x[size + i]
            slope[i, i], slope[i, size + i], slope[size + i, size + i] = x[size + i], x[i], 1.0
        return
    # The first round gives the value, and each later one a forward difference.
    for i in range(-1, 0 if codes[1] else size):
        into, kept, change = out, 0.0, 0.0
        if i >= 0:
            into, kept = out[m:], x[i]
            # Near zero, the state's uncertainty says what a small step is.
            scale = math.sqrt(p[i, i]) if 0.0 < p[i, i] < 1.0 else 1.0
            x[i] += _RELATIVE_STEP * (abs(kept) if abs(kept) > 1e-3 * scale else scale)
            change = x[i] - kept
        if code == QUEUE:
            into[0] = _response(x[0], x[1], numbers[0], numbers[1])
            into[2] = numbers[0] / (x[0] + into[0])
            into[1] = into[2] * x[1]
        else:
            call(code, x, dt, into)
        if i >= 0:
            x[i] = kept
            for a in range(m):
                slope[a, i] = (into[a] - out[a]) / change
    if codes[1]:
        call(codes[1], x, dt, slope)
