"""The files that wait for an import, with no server."""

import asyncio
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineshaft import ConflictError, FullError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from lineshaft_historian.imports import uploads as module
from lineshaft_historian.imports.uploads import LIFETIME, MAX_FILE, MAX_PIECE, Uploads


@pytest.fixture
def uploads(tmp_path, monkeypatch):
    monkeypatch.setattr(module.shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 40))
    return Uploads(tmp_path / "uploads")


def put(uploads, id, data, owner="ann", now=0, **more):
    return asyncio.run(uploads.put(owner, pb.UploadImportRequest(id=id, data=data, **more), now))


@settings(max_examples=25)
@given(st.lists(st.binary(min_size=1, max_size=5), min_size=1, max_size=6), st.randoms())
def test_pieces_that_are_repeated_at_any_time_give_the_file(tmp_path_factory, pieces, random):
    uploads, whole = Uploads(tmp_path_factory.mktemp("data") / "uploads"), b"".join(pieces)
    for newest in range(len(pieces)):
        for index in (newest, random.randint(0, newest)):
            offset = sum(map(len, pieces[:index]))
            upload = put(uploads, "a", pieces[index], offset=offset, size=len(whole))
        assert upload.told.received == sum(map(len, pieces[: newest + 1]))
    assert (upload.path.read_bytes(), upload.told.state) == (whole, pb.IMPORT_STATE_UPLOADED)


@pytest.mark.parametrize("second", [b"ab", b"abxy", b"abcdef"])
def test_another_file_under_the_same_id_replaces_the_first(uploads, second):
    put(uploads, "a", b"abcd")
    put(uploads, "a", second)
    assert [file.read_bytes() for file in uploads.folder.iterdir()] == [second]


def test_file_that_is_replaced_in_pieces_keeps_nothing_of_the_first(uploads):
    put(uploads, "a", b"abcd")
    told = put(uploads, "a", b"xy", size=4).told
    assert (told.received, told.state) == (2, pb.IMPORT_STATE_RECEIVING)


@pytest.mark.parametrize(
    ("piece", "error", "words"),
    [
        ({"offset": 4, "size": 9}, ConflictError, "starts at offset 2"),
        ({"offset": 2, "size": 8}, ConflictError, "has 9 bytes"),
        ({"offset": 2}, InvalidError, '"size"'),
        ({"offset": -1, "size": 9}, InvalidError, "do not lie within"),
        ({"offset": 8, "size": 9}, InvalidError, "do not lie within"),
        ({"size": MAX_FILE + 1}, InvalidError, "at most 2 GB"),
        ({"data": bytes(MAX_PIECE + 1)}, InvalidError, "at most 8 MB"),
        ({"data": b""}, InvalidError, "is empty"),
        ({"file": "a\nb"}, InvalidError, "no name"),
        ({"id": "b", "offset": 2, "size": 9}, NotFoundError, "Upload the file again"),
    ],
)
def test_wrong_piece_is_refused_and_changes_nothing(uploads, piece, error, words):
    upload = put(uploads, "a", b"ab", size=9)
    with pytest.raises(error, match=words):
        put(uploads, **{"id": "a", "data": b"cd"} | piece)
    assert (uploads.of("ann"), upload.path.read_bytes()) == ([upload], b"ab")


def test_name_is_never_a_path(uploads, tmp_path):
    upload = put(uploads, "../oven.csv", b"1", file=str(tmp_path / "oven.csv"))
    assert sorted(tmp_path.rglob("*")) == [uploads.folder, upload.path]
    assert "oven" not in upload.path.name


def test_limits_hold_for_each_caller_and_stored_files_give_way(uploads):
    first, *_ = [put(uploads, str(number), b"1") for number in range(10)]
    with pytest.raises(FullError, match="you have 10 imports"):
        put(uploads, "more", b"1")
    first.told.state = pb.IMPORT_STATE_STORED
    put(uploads, "more", b"1")
    assert not first.path.exists()
    for owner in ("bob", "bob", "cem"):
        put(uploads, str(len(uploads.of(owner))), b"1", owner, size=MAX_FILE)
    with pytest.raises(FullError, match="you have 2 imports"):
        put(uploads, "more", b"1", "bob")
    with pytest.raises(FullError, match="there are 13 imports"):
        put(uploads, "more", b"1", "dora", size=MAX_FILE)


def test_upload_leaves_room_on_the_disk(small_disk):
    with pytest.raises(FullError, match="no room"):
        put(Uploads(small_disk.folder / "uploads"), "a", b"1")


def test_upload_expires_an_hour_after_its_last_use(uploads):
    _, used = put(uploads, "idle", b"1"), put(uploads, "used", b"2")
    uploads.get("ann", "used", now=1)
    asyncio.run(uploads.expire(LIFETIME))
    assert (uploads.of("ann"), list(uploads.folder.iterdir())) == ([used], [used.path])
