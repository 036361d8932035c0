import itertools

import pytest

from lineshaft._files import delimited


@pytest.fixture
def saved(tmp_path):
    numbers = itertools.count()

    def save(content, encoding="utf-8"):
        file = tmp_path / f"{next(numbers)}.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return file

    return save


@pytest.fixture(params=[delimited.BLOCK_BYTES, 61], ids=["whole", "in-pieces"])
def any_blocks(request, monkeypatch):
    """What is carried from one block of a long file to the next shows in a short one too."""
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param)
