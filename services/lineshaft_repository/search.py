"""The process broker: an index in memory over the outlines, and the ranking.

The words together, and each input, output and role, are one wish each. A process that meets more
wishes comes first. Among equals, BM25F decides for words (Robertson and Zaragoza, "The
Probabilistic Relevance Framework"), and the closeness of names for the rest.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache

from lineshaft import InvalidError, _schemas
from lineshaft import v1 as pb
from lineshaft_repository import words
from lineshaft_repository.outlines import Outline

MAX_TEXT = 500
MAX_WISHES = 20
#: The inputs, and the roles, that one match names as still needed.
MAX_NEEDS = 50

#: The weight of each field, and its usual number of words.
_FIELDS = {
    "name": (6.0, 2),
    "description": (2.0, 15),
    "outputs": (1.5, 6),
    "inputs": (1.5, 6),
    "roles": (1.5, 2),
    "labels": (1.0, 20),
    "paths": (0.8, 20),
}
_K1, _B = 2.0, 0.6
_KINDS = ("inputs", "outputs", "roles")
#: What each input costs that the caller would have to find.
_PER_NEED = 0.25
#: How much a role counts that only a child has, and a value whose type is not stated.
_INDIRECT = _UNTYPED = 0.8
_FILLERS = {"a", "an", "and", "at", "by", "for", "from", "in", "of", "on", "the", "to", "with"}

_split = lru_cache(1 << 15)(words.split)
#: The known words that a word may mean, and how surely.
Alike = Callable[[str], dict[str, float]]


@dataclass(slots=True)
class _Hit:
    name: str
    #: How well it meets each wish that it meets, from 0 to 1.
    fits: list[float] = field(default_factory=list)
    #: By the number of a wish for an input, output or role: what meets it, and in which process.
    met: dict[int, tuple[str, str]] = field(default_factory=dict)
    score: float = 0.0


@dataclass(frozen=True)
class _Wish:
    #: The field that it is about.
    kind: str
    name: str
    type: str = ""

    def __str__(self) -> str:
        return f"{self.kind[:-1]} {_typed(self.name, [self.type] if self.type else [])}"

    def suits(self, types: list[str]) -> bool:
        """An integer serves where a number is wanted, but not the reverse."""
        if not self.type or not types or self.type in types:
            return True
        given, taken = ([self.type], types) if self.kind == "inputs" else (types, [self.type])
        return "integer" in given and "number" in taken


class Index:
    """Any thread may use it."""

    def __init__(self) -> None:
        #: The number of the newest outline that it has.
        self.newest = 0
        self._lock = threading.Lock()
        self._outlines: dict[str, Outline] = {}
        #: For each word: its weight in each process that has it.
        self._postings: dict[str, dict[str, float]] = {}
        self._stems: dict[str, str] = {}
        #: For each name of an input, an output or a role: its types in each process that has it.
        self._offers: dict[str, dict[str, dict[str, list[str]]]] = {kind: {} for kind in _KINDS}
        self._parents: defaultdict[str, set[str]] = defaultdict(set)

    def update(self, rows: Iterable[tuple[int, str, str]]) -> None:
        """Takes stored outlines with their numbers and names, in the order of the numbers."""
        with self._lock:
            for number, name, text in rows:
                if number > self.newest:
                    self._remove(name)
                    self._add(name, Outline.loads(text))
                    self.newest = number

    def search(
        self, request: pb.SearchProcessesRequest, start: int, count: int
    ) -> pb.SearchProcessesResponse:
        """Of each process in the answer, only the name is filled in."""
        wishes, asked = _wishes(request), _asked(request.words)
        with self._lock:
            alike: Alike = cache(self._alike)
            hits = self._rank(asked, wishes, alike)
            page = [self._explain(hit, asked, wishes, alike) for hit in hits[start : start + count]]
        return pb.SearchProcessesResponse(matches=page, total=len(hits))

    def names(self) -> list[str]:
        with self._lock:
            return list(self._outlines)

    def callers(self, names: Iterable[str]) -> set[str]:
        """The processes that run one of these directly."""
        with self._lock:
            return {parent for name in names for parent in self._parents.get(name, ())}

    def between(self, starts: Iterable[str], ends: Iterable[str]) -> set[str]:
        """The processes on any way down from one of `starts` to one of `ends`."""
        with self._lock:
            above = _closure(ends, lambda name: self._parents.get(name, ()))
            return _closure(starts, self._children) & above

    def _children(self, name: str) -> list[str]:
        return self._outlines[name].children if name in self._outlines else []

    def _add(self, name: str, outline: Outline) -> None:
        self._outlines[name] = outline
        for kind, counts in outline.fields.items():
            weight, usual = _FIELDS[kind]
            weight /= 1 - _B + _B * sum(counts.values()) / usual
            for word, count in counts.items():
                if word not in self._postings:
                    self._postings[word], self._stems[word] = {}, words.stem(word)
                self._postings[word][name] = self._postings[word].get(name, 0) + weight * count
        for kind, what, types in _offered(outline):
            self._offers[kind].setdefault(what, {})[name] = types
        for child in outline.children:
            self._parents[child].add(name)

    def _remove(self, name: str) -> None:
        outline = self._outlines.pop(name, Outline())
        for word in {word for counts in outline.fields.values() for word in counts}:
            del self._postings[word][name]
            if not self._postings[word]:
                del self._postings[word], self._stems[word]
        for kind, what, _ in _offered(outline):
            del self._offers[kind][what][name]
            if not self._offers[kind][what]:
                del self._offers[kind][what]
        for child in outline.children:
            self._parents[child].discard(name)

    def _alike(self, word: str) -> dict[str, float]:
        if found := words.alike(word, self._stems):
            return found
        # `workorder` for `work_order`.
        halves = ((word[:cut], word[cut:]) for cut in range(3, len(word) - 2))
        both = (pair for pair in halves if all(half in self._stems for half in pair))
        return dict.fromkeys(next(both, ()), 0.5)

    def _rank(self, asked: list[str], wishes: list[_Wish], alike: Alike) -> list[_Hit]:
        if not asked and not wishes:
            return [_Hit(name, score=1.0) for name in sorted(self._outlines)]
        hits = {name: _Hit(name, [fit]) for name, fit in self._by_words(asked, alike).items()}
        for number, wish in enumerate(wishes):
            for name, (fit, what, owner) in self._by_wish(wish, alike).items():
                hit = hits.get(name) or hits.setdefault(name, _Hit(name))
                hit.fits.append(fit)
                hit.met[number] = what, owner
        offers = any(wish.kind == "inputs" for wish in wishes)
        for hit in hits.values():
            needs = len(self._needed(hit, wishes)) if offers else 0
            closeness = sum(hit.fits) / len(hit.fits) / (1 + _PER_NEED * needs)
            hit.score = (len(hit.fits) - 1 + closeness) / (len(wishes) + bool(asked))
        return sorted(hits.values(), key=lambda hit: (-hit.score, hit.name))

    def _by_words(self, asked: list[str], alike: Alike) -> dict[str, float]:
        found: defaultdict[str, list[float]] = defaultdict(list)
        for word in asked:
            best: dict[str, float] = {}
            for known, sureness in alike(word).items():
                for name, weight in self._postings[known].items():
                    best[name] = max(best.get(name, 0), sureness * weight / (_K1 + weight))
            # One rarity for all its forms, or a rare longer word would beat the word itself.
            rarity = math.log(1 + (len(self._outlines) - len(best) + 0.5) / (len(best) + 0.5))
            for name, share in best.items():
                found[name].append(rarity * share)
        scores = {name: sum(each) * len(each) for name, each in found.items()}
        # Who gives a whole name means that process.
        named = {name for name in scores if _telling(_split(name)) == asked}
        scores |= dict.fromkeys(named, 1.25 * max(scores.values(), default=1))
        top = max(scores.values(), default=1)
        return {name: score / top for name, score in scores.items()}

    def _by_wish(self, wish: _Wish, alike: Alike) -> dict[str, tuple[float, str, str]]:
        """For each process that meets it: how well, with what, and in which process that is."""
        asked = words.split(wish.name)
        meant, joined = [alike(word) for word in asked], "".join(asked)
        found: dict[str, tuple[float, str, str]] = {}
        for what, owners in self._offers[wish.kind].items():
            if "".join(own := _split(what)) == joined:
                closeness = 1.0
            elif any(each.keys().isdisjoint(own) for each in meant):
                continue
            else:
                sureness = math.prod(max(each.get(word, 0) for word in own) for each in meant)
                closeness = sureness * (1 + min(1, len(asked) / max(len(own), 1))) / 2
            for name, types in owners.items():
                if wish.suits(types):
                    option = closeness * (_UNTYPED if wish.type and not types else 1), what, name
                    found[name] = max(option, found.get(name, option))
        reached = sorted(found, key=found.__getitem__, reverse=True) if wish.kind == "roles" else []
        for name in reached:
            fit, what, owner = found[name]
            for parent in self._parents.get(name, set()).difference(found):
                found[parent] = fit * (_INDIRECT if owner == name else 1), what, owner
                reached.append(parent)
        return found

    def _needed(self, hit: _Hit, wishes: list[_Wish]) -> list[str]:
        given = {what for number, (what, _) in hit.met.items() if wishes[number].kind == "inputs"}
        return [name for name in self._outlines[hit.name].required if name not in given]

    def _roles(self, name: str) -> set[str]:
        family = _closure([name], self._children) & self._outlines.keys()
        return {role for each in family for role in self._outlines[each].roles}

    def _explain(
        self, hit: _Hit, asked: list[str], wishes: list[_Wish], alike: Alike
    ) -> pb.ProcessMatch:
        outline = self._outlines[hit.name]
        match = pb.ProcessMatch(description=outline.description, score=hit.score)
        match.process.name = hit.name
        match.triggers.extend(outline.triggers)
        by_field: defaultdict[str, list[str]] = defaultdict(list)
        for word in asked:
            meant = alike(word)
            places = [
                (meant[known], _FIELDS[kind][0], kind, known)
                for kind, counts in outline.fields.items()
                for known in counts.keys() & meant.keys()
            ]
            if places:
                by_field[max(places)[2]].append(max(places)[3])
            else:
                match.lacks.append(word)
        match.matched.extend(f"{', '.join(each)} in {kind}" for kind, each in by_field.items())
        roles = self._roles(hit.name)
        for number, wish in enumerate(wishes):
            what, owner = hit.met.get(number, ("", ""))
            if not owner:
                match.lacks.append(str(wish))
            elif wish.kind == "roles":
                match.matched.append(f"role {what}" + f" through {owner}" * (owner != hit.name))
                roles.discard(what)
            elif wish.kind == "inputs":
                match.matched.append(f"takes {_typed(what, outline.inputs[what])}")
            else:
                match.matched.append(f"gives {_typed(what, outline.outputs[what])}")
        needed = self._needed(hit, wishes)[:MAX_NEEDS]
        match.needs_inputs.extend(_typed(name, outline.inputs[name]) for name in needed)
        match.needs_roles.extend(sorted(roles)[:MAX_NEEDS])
        return match


def _closure(starts: Iterable[str], next_of: Callable[[str], Iterable[str]]) -> set[str]:
    seen = set(starts)
    for name in (queue := list(seen)):
        queue += (new := set(next_of(name)) - seen)
        seen |= new
    return seen


def _offered(outline: Outline) -> Iterator[tuple[str, str, list[str]]]:
    yield from (("inputs", name, types) for name, types in outline.inputs.items())
    yield from (("outputs", name, types) for name, types in outline.outputs.items())
    yield from (("roles", role, []) for role in outline.roles)


def _typed(name: str, types: list[str]) -> str:
    return f"{name}:{'|'.join(types)}" if types else name


def _telling(found: list[str]) -> list[str]:
    """A filler at the end is a name, as in "line A"."""
    return list(dict.fromkeys([*(w for w in found[:-1] if w not in _FILLERS), *found[-1:]]))


def _asked(text: str) -> list[str]:
    if len(text) > MAX_TEXT:
        raise InvalidError(f"a search has at most {MAX_TEXT} characters of words.")
    found = _telling(words.split(text))
    if text.strip() and not found:
        raise InvalidError("the search has no letters or digits. Leave it out to find all.")
    return found


def _wishes(request: pb.SearchProcessesRequest) -> list[_Wish]:
    def given() -> Iterator[_Wish]:
        yield from (_Wish("inputs", each.name, each.type.lower()) for each in request.inputs)
        yield from (_Wish("outputs", each.name, each.type.lower()) for each in request.outputs)
        yield from (_Wish("roles", role) for role in request.roles)

    if max(map(len, (request.inputs, request.outputs, request.roles))) > MAX_WISHES:
        raise InvalidError(f"a search has at most {MAX_WISHES} inputs, outputs and roles each.")
    wishes = list(dict.fromkeys(given()))
    for wish in wishes:
        if wish.type:
            _schemas.checked(wish.type[:100])
        if len(wish.name) > 100 or not (words.split(wish.name) if wish.name else wish.type):
            raise InvalidError(f"each of the {wish.kind} needs a name of 1 to 100 letters.")
    return wishes
