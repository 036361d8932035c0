"""A signal of a PLC: its address and its type, which must agree."""

import builtins
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, PlainValidator, model_validator

from lineshaft.drivers import ProblemError, SignalSettings
from lineshaft_gateway import floats
from lineshaft_gateway.s7 import addresses, datatypes
from lineshaft_gateway.s7.addresses import Address
from lineshaft_gateway.s7.datatypes import DATES, NUMBERS, DataType

#: What an address of each size may hold.
_CANDIDATES = {
    0: "Bool, LReal or String[20]",
    1: "Byte, SInt or Char",
    2: "Int, UInt or Word",
    4: "Real, DInt or DWord",
}
_HOLDS = {0: "a bit", 1: "1 byte", 2: "2 bytes", 4: "4 bytes"}


class Tag(SignalSettings):
    at: Annotated[Address, PlainValidator(addresses.parse)]
    type: Annotated[str, AfterValidator(lambda text: str(datatypes.named(text)))] = ""

    @property
    def datatype(self) -> DataType:
        return datatypes.named(self.type or "Bool")

    @property
    def end(self) -> int:
        """The byte after its last."""
        return self.at.byte + self.datatype.size

    @property
    def raw_type(self) -> builtins.type:
        if not self.type and (self.at.size or self.at.pointer):
            return int  # so that the complaint is of the missing type, and not of a scale
        if (name := self.datatype.name) not in NUMBERS:
            return str
        return bool if name == "Bool" else float if "f" in NUMBERS[name] else int

    @property
    def raw_limits(self) -> tuple[float, float] | None:
        if self.raw_type is float:
            return -(most := float(np.finfo(NUMBERS[self.datatype.name]).max)), most
        if self.raw_type is int:
            limits = np.iinfo(np.dtype(NUMBERS[self.datatype.name]))
            return limits.min, limits.max
        return None

    @property
    def read_only_because(self) -> str:
        return f"a {self.type} can only be read." if self.type in DATES else ""

    @model_validator(mode="after")
    def _type_fits_address(self) -> Self:
        at, datatype = self.at, self.datatype
        if not self.type and (at.size or (at.pointer and not at.bit)):
            raise ProblemError(
                f'{at} leaves the type open. Add the "type" that TIA Portal shows, such as '
                f"{_CANDIDATES[at.size]}.",
                "at",
            )
        size = 0 if datatype.name == "Bool" else datatype.size
        if size and at.bit:
            raise ProblemError(f"{at} is a bit, and {datatype} starts at bit 0 of a byte.", "type")
        if size in addresses.SIZE_LETTERS and not datatype.capacity:
            fits, proper = at.pointer or at.size == size, replace(at, size=size)
        else:
            # TIA Portal gives these the address of their first bit, and a string is bytes.
            fits = not at.size or (at.size == 1 and datatype.capacity > 0)
            proper = replace(at, size=0, pointer=True)
        if not fits:
            raise ProblemError(
                f"{at} is {_HOLDS[at.size]}, and {datatype} takes "
                f'{_HOLDS.get(size, f"{size} bytes")}. Change the type, or write "{proper}".',
                "type",
            )
        if self.end > addresses.AREA_SIZE:
            raise ProblemError("the value runs past the last byte that can be named.", "at")
        return self

    def encode(self, raw: Any) -> bytes:
        """For a raw value that lies within its limits."""
        if self.raw_type is str:
            return self.datatype.encode(raw)
        return np.array([raw], NUMBERS[self.datatype.name]).tobytes()


class Decoder:
    """For numbers or bits of one layout, which start at `slots` in an array of bytes."""

    def __init__(self, tags: Sequence[Tag], slots: Sequence[int]) -> None:
        first = tags[0]
        self._dtype = np.dtype(NUMBERS[first.datatype.name])
        self._places = (np.array(slots)[:, None] + np.arange(first.datatype.size)).ravel()
        masks = np.array([1 << tag.at.bit for tag in tags], np.uint8)
        self._masks = masks if first.raw_type is bool else None

    def decode(self, image: NDArray[np.uint8]) -> NDArray[Any]:
        raw: NDArray[Any] = image.take(self._places).view(self._dtype)
        if self._masks is not None:
            raw = raw & self._masks != 0
        elif self._dtype == ">f4":
            raw = floats.widened(raw)
        return raw
