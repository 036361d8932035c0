"""The errors that Lineshaft raises, on either side of the wire."""

import difflib
import itertools
import traceback
from collections.abc import Iterable

#: Comparing with more would make an error slow.
MAX_CHOICES = 1000
#: The characters of an error that are stored.
MAX_ERROR = 2000


class LineshaftError(Exception):
    """A failure whose message names the cause and, where there is one, the way out."""


class InvalidError(LineshaftError, ValueError):
    """An argument is wrong."""


class FileError(InvalidError):
    """A file cannot be used. Each line of the message starts with the place of one problem."""


class NotFoundError(LineshaftError):
    """Nothing has that name."""


class ConflictError(LineshaftError):
    """The request does not fit the present state."""


class UnauthenticatedError(LineshaftError):
    """The token is missing or not known."""


class DeniedError(LineshaftError):
    """The token's role does not allow this."""


class UnavailableError(LineshaftError):
    """A service cannot be reached. A write that ends so may still have been stored."""


class NoAnswerError(UnavailableError):
    """The request may have arrived, since this is no refusal by the server."""


class FullError(LineshaftError):
    """A disk, a queue or another limit is full. The request was not stored."""


class GapError(LineshaftError):
    """A live subscriber fell so far behind that the log no longer holds what it missed."""


class CallError(LineshaftError):
    """A call ended in another state than `succeeded`."""

    def __init__(self, id: str, path: str, state: str, error: str) -> None:
        super().__init__(id, path, state, error)
        self.id, self.path, self.state, self.error = id, path, state, error

    def __str__(self) -> str:
        return f"call {self.id} to {self.path} ended {self.state}: {self.error}"


class OutcomeUnknownError(LineshaftError):
    """Raise it in an operation that cannot tell whether the machine acted."""


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """The sentence that follows "unknown X.": the nearest choice, or else all of them."""
    names = sorted(itertools.islice(choices, MAX_CHOICES))
    folded = {name.casefold(): name for name in names}
    key = word.casefold()
    longer = [name for name in folded if name.startswith(key) or name.endswith(f"/{key}")]
    if near := longer[:8] or difflib.get_close_matches(key, folded, n=1, cutoff=0.7):
        return "Did you mean " + " or ".join(f'"{folded[name]}"' for name in near) + "?"
    if otherwise or not names:
        return otherwise or "There are none."
    return f"Use one of: {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def explain(error: BaseException) -> str:
    """Our own errors speak for themselves, and others need their type."""
    ours = isinstance(error, LineshaftError)
    return (str(error) if ours else f"{type(error).__name__}: {error}")[:MAX_ERROR]


def located(error: BaseException) -> str:
    """A failure in a user's code, with its file and line in place of a traceback."""
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{where.filename}:{where.lineno}: {explain(error)}"


def shorten(value: object, limit: int = 60) -> str:
    """A value as it is quoted in a message."""
    try:
        text = repr(value)
    except ValueError:  # Python does not print an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= limit else text[: limit - 3] + "..."
