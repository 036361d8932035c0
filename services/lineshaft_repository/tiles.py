"""Checking a board and its tiles."""

import math
import unicodedata

from lineshaft import InvalidError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import shorten
from lineshaft._model import words

MAX_TILES, MAX_COLUMNS, MAX_HEIGHT = 48, 12, 6
MAX_TEXT, MAX_STATES, MAX_TRENDED, MAX_DECIMALS = 100, 32, 8, 9
_USUAL_COLUMNS, _USUAL_SPAN = 4, 60 * _times.MINUTE
_SHORTEST, _LONGEST = 10 * _times.SECOND, 366 * _times.DAY
_KINDS = words(pb.TileKind)
_LIMITS = ("minimum", "maximum", "normal_low", "normal_high")


def checked(given: pb.Board) -> pb.Board:
    """Its title, columns and tiles in their normal form, so that equal boards compare equal."""
    if not (title := _text(given.title, "the title")):
        raise InvalidError("give the board a title.")
    columns = _within(given.columns or _USUAL_COLUMNS, 1, MAX_COLUMNS, "the number of columns")
    if len(given.tiles) > MAX_TILES:
        raise InvalidError(f"a board has at most {MAX_TILES} tiles. Make a second board.")
    board = pb.Board(title=title, columns=columns, tiles=given.tiles)
    board.DiscardUnknownFields()
    for number, tile in enumerate(board.tiles, 1):
        try:
            _settle(tile, columns)
        except InvalidError as error:
            raise InvalidError(f"tile {number}: {error}") from None
    return board


def _settle(tile: pb.Tile, columns: int) -> None:
    if tile.kind not in _KINDS.values():
        raise InvalidError(f"its kind is one of {', '.join(_KINDS)}.")
    tile.title, tile.unit = _text(tile.title, "its title"), _text(tile.unit, "its unit")
    tile.width = _within(tile.width or 1, 1, columns, "its width")
    tile.height = _within(tile.height or 1, 1, MAX_HEIGHT, "its height")
    _within(tile.decimals, 0, MAX_DECIMALS, "the number of decimals")
    if tile.kind == pb.TILE_KIND_TREND:
        tile.span = tile.span or _USUAL_SPAN
    if tile.span and not _SHORTEST <= tile.span <= _LONGEST:
        raise InvalidError("a trend reaches back from 10 seconds to 366 days.")
    if tile.max_age < 0:
        raise InvalidError("an age cannot be negative.")
    tile.paths[:] = _paths_of(tile)
    _check_limits(tile)
    _settle_states(tile)


def _paths_of(tile: pb.Tile) -> list[str]:
    if not tile.paths:
        raise InvalidError("choose what it shows.")
    if len(tile.paths) > (MAX_TRENDED if tile.kind == pb.TILE_KIND_TREND else 1):
        raise InvalidError(f"a trend has up to {MAX_TRENDED} paths, and any other tile one.")
    check = _paths.pattern if tile.kind == pb.TILE_KIND_ALARMS else _paths.path
    return list(dict.fromkeys(check(path) for path in tile.paths))


def _check_limits(tile: pb.Tile) -> None:
    given = {name: getattr(tile, name) for name in _LIMITS if tile.HasField(name)}
    if not all(map(math.isfinite, given.values())):
        raise InvalidError("its scale and its normal band take finite numbers.")
    if tile.kind == pb.TILE_KIND_GAUGE and not given.keys() >= {"minimum", "maximum"}:
        raise InvalidError("a gauge needs a minimum and a maximum.")
    low, high = given.get("minimum", -math.inf), given.get("maximum", math.inf)
    if low >= high:
        raise InvalidError("its minimum must be below its maximum.")
    band = [low, given.get("normal_low", low), given.get("normal_high", high), high]
    if band != sorted(band):
        raise InvalidError("its normal band must go from low to high, and lie within its scale.")


def _settle_states(tile: pb.Tile) -> None:
    if len(tile.states) > MAX_STATES:
        raise InvalidError(f"it has at most {MAX_STATES} labelled values.")
    seen = set()
    for state in tile.states:
        state.value, state.label = _text(state.value, "a value"), _text(state.label, "a label")
        if state.value in seen:
            raise InvalidError(f"it has the value {shorten(state.value)} twice. Remove one.")
        seen.add(state.value)


def _within(number: int, low: int, high: int, what: str) -> int:
    if not low <= number <= high:
        raise InvalidError(f"{what} is from {low} to {high}, and not {number}.")
    return number


def _text(text: str, what: str) -> str:
    text = text.strip()
    if len(text) > MAX_TEXT or any(unicodedata.category(each) == "Cc" for each in text):
        raise InvalidError(f"{what} is one line of at most {MAX_TEXT} characters.")
    return text
