"""A learnt model of one signal, and its file."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _times
from lineshaft._errors import FileError, InvalidError, shorten
from lineshaft._files.text import read_text

FORMAT, VERSION = "lineshaft-model", 1
MAX_ORDER, MAX_BYTES = 12, 1 << 20

_AGAIN = "Make the file again with `lineshaft fit`."


@dataclass(frozen=True, eq=False)
class SignalModel:
    """x <- A x + K e and y = mean + C x + e, each `step` ns. The white noise e has `variance`."""

    path: str
    step: int
    mean: float
    variance: float
    #: (n, n), (n,) and (n,)
    A: NDArray[np.float64]
    C: NDArray[np.float64]
    K: NDArray[np.float64]

    def text(self, **facts: Any) -> str:
        """`facts` are for people, and are not read back."""
        whole = {"format": FORMAT, "version": VERSION, "path": self.path, "step_ns": self.step}
        whole |= {"mean": self.mean, "variance": self.variance}
        whole |= {"A": self.A.tolist(), "C": self.C.tolist(), "K": self.K.tolist(), **facts}
        lines = (f'  "{key}": {json.dumps(value)}' for key, value in whole.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SignalModel) and self.text() == other.text()

    def __hash__(self) -> int:
        return hash(self.text())

    @property
    def flaw(self) -> str:
        """Why no filter can use it, if that is so."""
        with np.errstate(all="ignore"):
            parts = {"it": self.A, "its predictor": self.A - np.outer(self.K, self.C)}
        for name, matrix in parts.items():
            if not (np.isfinite(matrix).all() and np.abs(np.linalg.eigvals(matrix)).max() < 1):
                return f"{name} is not stable"
        return ""

    @classmethod
    def read(cls, file: Path) -> Self:
        try:
            whole = json.loads(read_text(file, MAX_BYTES), parse_int=_whole)
        except json.JSONDecodeError as error:
            raise FileError(f"{file}:{error.lineno}: is not JSON ({error.msg}). {_AGAIN}") from None
        except RecursionError:
            whole = None
        if not isinstance(whole, dict) or whole.get("format") != FORMAT:
            raise FileError(f"{file}: is no model file. `lineshaft fit PATH --out FILE` makes one.")
        try:
            return cls._of(whole)
        except InvalidError as error:
            raise FileError(f"{file}: {error} {_AGAIN}") from None

    @classmethod
    def _of(cls, whole: dict[str, Any]) -> Self:
        if (version := whole.get("version")) != VERSION:
            raise InvalidError(f"has version {shorten(version)}, and only {VERSION} is known.")
        if not isinstance(whole.get("path"), str):
            raise InvalidError('"path" must name the signal.')
        n = len(whole["C"]) if isinstance(whole.get("C"), list) else 0
        if not 1 <= n <= MAX_ORDER:
            raise InvalidError(f'"C" must be a list of 1 to {MAX_ORDER} numbers.')
        step, mean, variance = (_numbers(whole, key) for key in ("step_ns", "mean", "variance"))
        if not 1 <= step <= _times.MAX_DURATION or variance <= 0:
            raise InvalidError('"variance" must be above 0, and "step_ns" from 1 ns to 5 years.')
        a, c, k = _numbers(whole, "A", n, n), _numbers(whole, "C", n), _numbers(whole, "K", n)
        path, step = _paths.path(whole["path"]), int(whole["step_ns"])
        if flaw := (model := cls(path, step, float(mean), float(variance), a, c, k)).flaw:
            raise InvalidError(f"the model cannot be used, since {flaw}.")
        return model


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) < 30 else float(digits)


def _numbers(whole: dict[str, Any], key: str, *shape: int) -> Any:
    def fits(value: Any, sizes: tuple[int, ...]) -> bool:
        if not sizes:
            return type(value) in (int, float) and math.isfinite(value)
        right = isinstance(value, list) and len(value) == sizes[0]
        return right and all(fits(each, sizes[1:]) for each in value)

    if not fits(whole.get(key), shape):
        wanted = f"{' rows of '.join(map(str, shape))} numbers" if shape else "a number"
        raise InvalidError(f'"{key}" must be {wanted}.')
    return np.array(whole[key], float)
