"""Which marks of a plan are the floor, the walls and the areas, by their names."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from epigrid.errors import InputError, quoted, unknown
from epigrid.io.plans.drawing import Mark
from epigrid.worlds.crowd.settings import Drawn

_FLOORS = "floor", "floors", "room", "rooms", "outline", "walkable"
# A name's words decide, so that "A-WALL" and "outer walls" both count. The first kind that fits is taken.
_WORDS = {
    "other": "door|tür|tuer|türen|porte|puerta|anno|text|label|dim|dimension|defpoint|grid",
    "wall": "wall|partition|fence|barrier|window|glaz|wand|wände|waende|mur|muro|pared|paredes",
    "obstacle": "obstacle|column|col|pillar|furniture|furn",
}
_AUTOMATIC = re.compile(  # the names that editors give by themselves
    r"(g|svg|layer|ebene|calque|capa|group|path|rect|rectangle|circle|ellipse|line|polyline|polygon|image|use|vector"
    r"|cls|st|\*u|)[-_ \d]*"
)


@dataclass
class Layers:
    """The marks of a floor's file, by what they are for. Those that are areas or ignored are in none of these."""

    floor: list[Mark] = field(default_factory=list)
    wall: list[Mark] = field(default_factory=list)
    obstacle: list[Mark] = field(default_factory=list)
    unnamed: list[Mark] = field(default_factory=list)
    unknown: list[Mark] = field(default_factory=list)  # named, but not as anything known
    other: list[Mark] = field(default_factory=list)  # doors, notes, and what is hidden or has no outline


@functools.lru_cache(4096)
def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def label_of(mark: Mark) -> str | None:
    """The innermost name that somebody chose for a mark."""
    return next((name for name in mark.names if not _AUTOMATIC.fullmatch(folded(name))), None)


def labels_of(marks: Iterable[Mark]) -> list[str]:
    return sorted({name for mark in marks for name in mark.names if not _AUTOMATIC.fullmatch(folded(name))})


def called(marks: list[Mark], name: str, required: bool) -> list[Mark]:
    """The marks of that name. If there are none, all marks, unless `required` or they have names of their own."""
    chosen, names = [mark for mark in marks if folded(name) in map(folded, mark.names)], labels_of(marks)
    if not chosen and (required or len(names) > 1 or names == ["floor"]):
        raise unknown("feature or layer", name, names)
    chosen = chosen or marks
    if unread := [mark for mark in chosen if mark.shape is None]:
        raise InputError(f"it holds what has no outline: {listed(unread)}. Draw it with lines.")
    return chosen


def sort_marks(marks: list[Mark], drawn: Drawn, areas: Collection[str]) -> Layers:
    """Sort by the innermost name that the scenario gives, or else by the innermost that is a common word."""
    present = {folded(name) for mark in marks for name in mark.names}
    for key, patterns in (("name", [drawn.name] if drawn.name else []), ("walls", drawn.walls)):
        for pattern in patterns:
            if not any(_matches(name, [pattern]) for name in present):
                raise unknown(f"feature or layer in {key}:", pattern, labels_of(marks))
    areas = set(map(folded, areas))
    floors = [drawn.name] if drawn.name else [name for name in _FLOORS if name in present - (areas - {"floor"})][:1]

    @functools.cache
    def role_of(name: str, hidden: bool) -> str | None:
        for role, patterns in (("ignored", drawn.ignore), ("wall", drawn.walls), ("floor", floors)):
            if _matches(name, patterns):
                return role
        if name in areas:
            return "ignored"
        words = re.findall(r"[^\W\d_]+", name)
        fits = (role for role, known in _WORDS.items() if any(re.fullmatch(f"({known})s?", word) for word in words))
        return None if hidden else next(fits, None)

    layers = Layers()
    for mark in marks:
        names = [folded(name) for name in mark.names]
        asked = [role for name in names if (role := role_of(name, True)) and role != "floor"]
        roles = [*asked, *(role for name in names if (role := role_of(name, mark.hidden)))]
        if names and role_of(names[0], True) == "floor":
            roles.insert(0, "floor")
        role = roles[0] if roles else "other" if mark.hidden else "unknown" if label_of(mark) else "unnamed"
        if role != "ignored":
            drawable = mark.shape is not None and mark.shape.length > 0
            getattr(layers, role if drawable else "other").append(mark)
    return layers


def listed(marks: Iterable[Mark]) -> str:
    """Some marks for a message, as in: "A-DOOR" (4 ARC, 4 LINE), "photo" (1 image)."""
    kinds: dict[str, Counter[str]] = {}
    for mark in marks:
        name = label_of(mark) or next(iter(mark.names), None)
        kinds.setdefault(quoted(name) if name else "unnamed", Counter())["hidden " * mark.hidden + mark.kind] += 1
    each = [f"{name} ({', '.join(f'{n} {kind}' for kind, n in own.items())})" for name, own in kinds.items()]
    return ", ".join(each[:20]) + f" and {len(each) - 20} more" * (len(each) > 20)


def _matches(name: str, patterns: Iterable[str]) -> bool:
    return any(name == folded(pattern) or fnmatchcase(name, folded(pattern)) for pattern in patterns)
