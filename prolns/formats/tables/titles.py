"""This module looks titles, units and words up in `titles.toml`, which is the schema of all tables."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from prolns.support.errors import InputError

SCHEMA, DOWNLOADS = (
    tomllib.loads(Path(__file__).with_name(name).read_text("utf-8")) for name in ("titles.toml", "downloads.toml")
)
KINDS, ROLES = SCHEMA["kinds"], SCHEMA["roles"]
SCHEMA["units"]["moment"] |= SCHEMA["units"]["duration"]
PER_PIECE = re.compile("(per|pro|je|fora)(piece|pcs?|unit|part|item|ea|stück|stk)|each")


class Meaning(NamedTuple):
    """What a title says of its column."""

    role: str = ""  # a key of ROLES, or "ignore"; empty if the title is not known
    unit: Any = None  # its size in the instance's unit, or "UTC"
    per_piece: bool = False


def words_of(title: str) -> list[str]:
    """Split a title into lower-case words. `%` and currencies count, as `Setup ($)` is no setup time."""
    title = unicodedata.normalize("NFKC", title[:200]).replace("/", " per ")
    return re.findall(r"[^\W_]+|[%$€£]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def key(title: str) -> str:
    """Return what is left of a title without its case, spacing and punctuation."""
    return "".join(words_of(title))


def look_up(groups: Mapping[Any, Any], group: object, text: str) -> Any:
    """Return the value of the first pattern in one group of the schema that fits the whole text."""
    for pattern, value in groups.get(group, {}).items():
        if re.fullmatch(pattern, text):
            return value


def type_of(role: str) -> str:
    return ROLES.get(role, {}).get("type", "")


@cache
def known_titles(kind: str, field: str = "titles") -> dict[str, str]:
    """Return the role for the key of each title in one kind of table."""
    known: dict[str, str] = {}
    for name, role in [*ROLES.items(), *SCHEMA["also"]]:
        if kind in role["kinds"]:
            for title, ending in product([name, *role.get(field, ())], SCHEMA["endings"].get(role.get("type"), [""])):
                known.setdefault(key(title + ending), name)
    return known


def with_unit(role: str, text: str) -> Meaning | None:
    """Return the role with the unit that `text` spells, such as `inh` or `minperpiece`; None if that does not fit."""
    bare = PER_PIECE.sub("", text) if role == "minutes" else text
    unit = unit_of(type_of(role), bare)
    return Meaning(role, unit, bare != text) if unit or not bare else None


def unit_of(of_type: str, text: str) -> Any:
    return look_up(SCHEMA["units"], of_type, text.removeprefix("in"))


def understand(title: str, kind: str) -> Meaning:
    """Look a title up whole, less the last words if they are a unit. Some titles, such as `hours`, are their own."""
    for phrase, rest in _cuts(title):
        if (role := known_titles(kind).get(phrase)) and (found := with_unit(role, rest)):
            return found._replace(unit=found.unit or unit_of(type_of(role), phrase))
    return Meaning()


def _cuts(title: str) -> list[tuple[str, str]]:
    """Return each way to cut a title between two words, from the end."""
    words = words_of(title)
    return [("".join(words[:cut]), "".join(words[cut:])) for cut in range(len(words), -1, -1)]


def answered(title: str, answer: str, kind: str) -> Meaning:
    """Understand the role that the user gave a column. Where it names no unit, one at the end of the title holds."""
    role, unit, per_piece = understand(answer, kind)
    if not role and answer != "?":
        raise InputError(f"{answer!r} is no role in a table of {kind}, or its unit does not fit")
    *_, own = filter(None, (with_unit(role, rest) for _, rest in _cuts(title)))
    if not unit or PER_PIECE.sub("", key(answer)) == "minutes":
        unit = own.unit or unit
    return Meaning(role, unit, per_piece or own.per_piece)


def suggest(title: str, kind: str) -> str:
    """Return the role that an unknown title most resembles, or `ignore`. A person must confirm it."""
    known = known_titles(kind, "perhaps") | known_titles(kind)
    return known[[*get_close_matches(key(title), known, cutoff=0.75), "ignore"][0]]


def missing(kind: str, roles: Collection[str]) -> list[str]:
    """Return the roles that a table of this kind still needs."""
    return [group[0] for group in KINDS[kind]["needs"] if set(group).isdisjoint(roles)]


def kinds_named(name: str) -> list[str]:
    return [kind for kind in KINDS if key(name) in map(key, KINDS[kind]["names"])]
