"""Saved screens. A change and its event are one transaction."""

import asyncio
import time
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._model import new_event
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_repository import tiles
from lineshaft_repository.schema import boards, facts

MAX_BOARDS = 1000
#: One count for all boards, so that a name which is used again never repeats a revision.
_REVISION = "board revision"

_HEADS = sa.select(*(column for column in boards.c if column is not boards.c.tiles))
_COUNT = sa.select(sa.func.count()).select_from(boards)


@dataclass(frozen=True)
class Boards:
    database: Database
    announcer: Announcer

    async def ListBoards(
        self, request: pb.ListBoardsRequest, caller: Caller
    ) -> pb.ListBoardsResponse:
        return pb.ListBoardsResponse(boards=await self.database.read(_listing))

    async def GetBoard(self, request: pb.GetBoardRequest, caller: Caller) -> pb.GetBoardResponse:
        name = _paths.name(request.name, "board")
        if (board := await self.database.read(partial(_find, name))) is None:
            raise NotFoundError(f'there is no board "{name}". It may have been deleted.')
        return pb.GetBoardResponse(board=board)

    async def SaveBoard(self, request: pb.SaveBoardRequest, caller: Caller) -> pb.SaveBoardResponse:
        board = await asyncio.to_thread(tiles.checked, request.board)
        board.name, board.author = _paths.name(request.name, "board"), caller.name
        save = partial(self._save, board, request.board.revision)
        return pb.SaveBoardResponse(board=await self.database.write(save))

    async def DeleteBoard(
        self, request: pb.DeleteBoardRequest, caller: Caller
    ) -> pb.DeleteBoardResponse:
        name = _paths.name(request.name, "board")
        delete = partial(self._delete, name, request.revision, caller.name)
        return pb.DeleteBoardResponse(found=await self.database.write(delete))

    def _save(self, board: pb.Board, edited: int, tx: Transaction) -> pb.Board:
        if (old := _find(board.name, tx.connection)) is not None:
            if (old.title, old.columns, old.tiles) == (board.title, board.columns, board.tiles):
                return old
            _check_revision(old, edited)
        elif edited:
            raise ConflictError(
                f'the board "{board.name}" has been deleted. Save it as a new one, with revision 0.'
            )
        elif tx.execute(_COUNT).scalar_one() >= MAX_BOARDS:
            raise FullError(f"a site has at most {MAX_BOARDS:,} boards. Delete one first.")
        board.revision, board.updated = facts.get(tx.connection, _REVISION, 0) + 1, time.time_ns()
        facts.set(tx, _REVISION, board.revision)
        row = {column.name: getattr(board, column.name) for column in _HEADS.selected_columns}
        tx.execute(boards.delete().where(boards.c.name == board.name))
        tx.execute(
            boards.insert(), row | {"tiles": pb.Board(tiles=board.tiles).SerializeToString()}
        )
        self._tell(tx, "created" if old is None else "changed", board, board.author)
        return board

    def _delete(self, name: str, revision: int, by: str, tx: Transaction) -> bool:
        if (board := _find(name, tx.connection)) is None:
            return False
        _check_revision(board, revision or board.revision)
        tx.execute(boards.delete().where(boards.c.name == name))
        self._tell(tx, "deleted", board, by)
        return True

    def _tell(self, tx: Transaction, what: str, board: pb.Board, by: str) -> None:
        data = {"title": board.title, "revision": board.revision, "tiles": len(board.tiles)}
        source = f"lineshaft/boards/{board.name}"
        self.announcer.add(tx, new_event(f"board.{what}", source, data, by))


def _check_revision(board: pb.Board, seen: int) -> None:
    if seen != board.revision:
        what = "has been changed meanwhile" if seen else "exists already"
        raise ConflictError(
            f'the board "{board.name}" {what}: {board.author} saved its revision '
            f"{board.revision}. Look at that first."
        )


def _listing(connection: sa.Connection) -> list[pb.Board]:
    found = [pb.Board(**row) for row in connection.execute(_HEADS).mappings()]
    return sorted(found, key=lambda board: (board.title.casefold(), board.name))


def _find(name: str, connection: sa.Connection) -> pb.Board | None:
    row = connection.execute(boards.select().where(boards.c.name == name)).mappings().first()
    return pb.Board(**{**row, "tiles": pb.Board.FromString(row["tiles"]).tiles}) if row else None
