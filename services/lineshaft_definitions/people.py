"""The people of a plant, and the roles in which they take tasks."""

import re
import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from lineshaft import _paths
from lineshaft._sections import ONE_OR_MORE, Section

MAX_ROLES = 100
_ADDRESS = re.compile(r"[^\s@<>,;]+@[^\s@<>,;]+")


def role_key(role: str) -> str:
    """The same for "Shift lead", as a BPMN lane has it, and for "shift_lead"."""
    plain = unicodedata.normalize("NFKC", role).casefold()
    return " ".join(plain.replace("_", " ").replace("-", " ").split())


def _role(text: str) -> str:
    if not role_key(text) or len(text) > 200:
        raise ValueError('a role has a name of up to 200 characters, such as "maintenance".')
    if "," in text:
        raise ValueError('several roles are a list, such as "[maintenance, quality]".')
    return text.strip()


def _address(text: str) -> str:
    if text and not _ADDRESS.fullmatch(text.strip()):
        raise ValueError('this is one e-mail address, such as "ann@example.com".')
    return text.strip()


def _or_empty(given: Any) -> Any:
    return {} if given is None else given


class Person(Section):
    roles: Annotated[
        list[Annotated[str, AfterValidator(_role)]], ONE_OR_MORE, Field(max_length=MAX_ROLES)
    ] = Field(default_factory=list)
    email: Annotated[str, AfterValidator(_address)] = ""

    def has(self, role: str) -> bool:
        return role_key(role) in map(role_key, self.roles)


#: By the name of the person's token.
People = dict[
    Annotated[str, AfterValidator(lambda text: _paths.name(text, "person"))],
    Annotated[Person, BeforeValidator(_or_empty)],
]
