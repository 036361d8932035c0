"""Python names for any text."""

import keyword
import unicodedata
from collections.abc import Iterable

MAX_LENGTH = 100
#: What the module's own code refers to. Its other names start with "_", as none made here does.
RESERVED = {"self", "bool", "dict", "float", "int", "list", "str", "super", "lineshaft"}
RESERVED |= {"annotations", "Any", "Generic", "Literal", "NotRequired", "TypedDict", "TypeVar"}
RESERVED |= {"Devices", "Signal", "WritableSignal", *keyword.kwlist}


def identifier(text: str) -> str:
    # Python compares identifiers in this form (Language Reference, 2.3).
    text = unicodedata.normalize("NFKC", text[:MAX_LENGTH])
    spaced = "".join(c if f"a{c}".isidentifier() and c.isprintable() else " " for c in text)
    name = "_".join(spaced.split()).lstrip("_")
    return unicodedata.normalize("NFKC", name if name.isidentifier() else f"n{name}")


def class_name(text: str) -> str:
    return identifier("".join(word[:1].upper() + word[1:] for word in identifier(text).split("_")))


class Scope:
    """Gives out each name once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*taken}
        self._counts: dict[str, int] = {}

    def take(self, wish: str) -> str:
        name = f"{wish}_" if wish in RESERVED else wish
        while name in self._taken:
            self._counts[wish] = self._counts.get(wish, 1) + 1
            name = f"{wish}_{self._counts[wish]}"
        self._taken.add(name)
        return name


def assign(texts: Iterable[str]) -> dict[str, str]:
    """A name for each text. One that is a name already keeps it."""
    scope = Scope()
    in_turn = sorted(texts, key=lambda text: (identifier(text) != text or text in RESERVED, text))
    return {text: scope.take(identifier(text)) for text in in_turn}
