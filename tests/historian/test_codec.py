"""What is encoded comes back bit for bit, and what is damaged does not come back at all."""

import numpy as np
import pytest

from lineshaft._samples import BOOLEAN, FLOAT, INTEGER, TEXT
from lineshaft_historian import codec
from lineshaft_historian.rows import Rows

ODD = [1e300, -1e300, 5e-324, -0.0, np.nan, np.inf, 0.1 + 0.2, 2.0**63, 2.0**53 + 2, 1 / 3]


def floats(rng, count):
    values = rng.normal(0, 10.0 ** rng.integers(-3, 12), count).cumsum()
    values = rng.choice([values, values.round(rng.integers(9)), values.astype(np.float32)])
    odd = rng.random(count) < rng.choice([0, 0.01, 0.5, 1])
    return np.where(odd, rng.choice(ODD, count), values)


VALUES = {
    FLOAT: floats,
    INTEGER: lambda rng, n: rng.integers(-(2**63), 2**63, n) >> rng.choice([0, 31, 32, 60]),
    BOOLEAN: lambda rng, n: rng.integers(0, 2, n),
    TEXT: lambda rng, n: rng.choice(np.array(["", "=ü", "\0\n", "𝄞" * 99], object), n),
}


def some_rows(rng):
    parts, shared = [], rng.random() < 0.5
    for series in range(rng.choice([1, 1, 2, 9])):
        if not (shared and parts):
            count = rng.choice([1, 2, 3, 50, 5000])
            steps = rng.choice([np.full(count, 10**9), rng.integers(1, 10**12, count)])
            times = rng.integers(-(2**62), 2**62) + steps.cumsum()
        for piece in np.array_split(times, min(rng.choice([1, 1, 3]), len(times))):
            type_ = rng.choice([FLOAT, FLOAT, *VALUES])
            status = (rng.integers(0, 3, len(piece)) << 30).astype(np.uint32) * (rng.random() < 0.3)
            parts.append(Rows.of(series + 64, type_, piece, VALUES[type_](rng, len(piece)), status))
    return Rows.join(parts)


def listed(rows):
    texts = [""] * len(rows) if rows.texts is None else rows.texts.tolist()
    return [*(column.tolist() for column in rows.columns), texts]


def test_rows_come_back_bit_for_bit():
    rng = np.random.default_rng(0)
    for _ in range(300):
        rows = some_rows(rng)
        assert listed(codec.decode(codec.encode(rows))) == listed(rows)


def test_every_flipped_bit_and_every_cut_is_noticed():
    rows = Rows.of(1, FLOAT, np.arange(40), np.arange(40) / 10, np.zeros(40, np.uint32))
    data = codec.encode(rows)
    spoiled = [data[:length] for length in range(len(data))]
    for at in range(8 * len(data)):
        spoiled.append((int.from_bytes(data) ^ 1 << at).to_bytes(len(data)))
    for each in [*spoiled, bytes(len(data)), None]:
        with pytest.raises(codec.DamagedError):
            codec.decode(each)
