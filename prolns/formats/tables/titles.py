"""This module looks titles and units up in `titles.toml`, which is the schema of all tables."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

SCHEMA = tomllib.loads(Path(__file__).with_name("titles.toml").read_text("utf-8"))
DOWNLOADS = tomllib.loads(Path(__file__).with_name("downloads.toml").read_text("utf-8"))
KINDS, ROLES = SCHEMA["kinds"], SCHEMA["roles"]
WORDS = {name: set(words.split(", ")) for name, words in SCHEMA["words"].items()}
UNITS = SCHEMA["units"] | dict.fromkeys(("moment", "period"), SCHEMA["units"]["duration"])
CLOCKS = ("utc", "unix", "serial")  # what the title of a moment may say in place of a unit
PER_PIECE = re.compile("(per|pro|je|fora)(piece|pcs?|unit|part|item|ea|stück|stk)|each")


class Meaning(NamedTuple):
    """What a title says of its column."""

    role: str = ""  # a key of ROLES, or "ignore"; empty if the title is not known
    unit: Any = None  # its size in the instance's unit, or one of CLOCKS
    per_piece: bool = False


def words_of(title: str) -> list[str]:
    """Split a title into lower-case words. `%` and currencies count, as `Setup ($)` is no setup time."""
    title = unicodedata.normalize("NFKC", title[:200]).replace("/", " per ")
    return re.findall(r"[^\W_]+|[%$€£]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def key(title: str) -> str:
    """Return what is left of a title without its case, spacing and punctuation."""
    return "".join(words_of(title))


def keys(titles: str) -> list[str]:
    return [key(title) for title in titles.split(", ") if title]


def look_up(patterns: Mapping[str, Any], text: str) -> Any:
    return next((value for pattern, value in patterns.items() if re.fullmatch(pattern, text)), None)


def _known_titles(kind: str, field: str) -> dict[str, str]:
    """Return the role for the key of each title in one kind of table."""
    known = {"ignore": "ignore"}
    for also in SCHEMA["also"]:
        if kind in keys(also["kinds"]):
            known |= {title: role for role, titles in also.items() if role != "kinds" for title in keys(titles)}
    for name, role in reversed(ROLES.items()):
        if kind in keys(role["kinds"]):
            endings = ("", "id", "no", "nr", "num", "number", "name", "code") if role["type"] == "name" else ("",)
            known |= {title + end: name for title in keys(f"{name}, {role.get(field, '')}") for end in endings}
    return known


TITLES = {kind: _known_titles(kind, "titles") for kind in KINDS}


def with_unit(role: str, text: str) -> Meaning | None:
    """Return the role with the unit that `text` spells, such as `inh` or `minperpiece`; None if that does not fit."""
    of_type = ROLES.get(role, {}).get("type")
    bare = PER_PIECE.sub("", text) if role.endswith("minutes") else text
    letters = bare.removeprefix("in")
    unit = letters if of_type == "moment" and letters in CLOCKS else look_up(UNITS.get(of_type, {}), letters)
    return Meaning(role, unit, bare != text) if unit or not bare else None


def understand(title: str, kind: str) -> Meaning:
    """Look a title up whole, less a run of words that is its unit. Some titles, such as `hours`, are their own unit."""
    words = words_of(title)[:20]
    for first in range(len(words), 0, -1):
        for last in range(len(words), first - 1, -1):
            phrase = "".join(words[:first] + words[last:])
            if (role := TITLES[kind].get(phrase)) and (found := with_unit(role, "".join(words[first:last]))):
                return found._replace(unit=found.unit or (with_unit(role, phrase) or found).unit)
    return Meaning()


def answered(title: str, answer: str, kind: str) -> Meaning:
    """Understand the role that the user gave a column. Where it names no unit, one at the end of the title holds."""
    meant = understand(answer, kind)
    words = words_of(title)
    endings = (with_unit(meant.role, "".join(words[first:])) for first in range(len(words)))
    own = next(filter(None, endings), meant)
    is_bare = PER_PIECE.sub("", key(answer)) in TITLES[kind] and key(answer) not in ("hours", "seconds")
    return Meaning(meant.role, (is_bare and own.unit) or meant.unit, meant.per_piece or own.per_piece)


def suggest(title: str, kind: str) -> str:
    """Return the role that an unknown title most resembles, or `ignore`. A person must confirm it."""
    known = _known_titles(kind, "perhaps") | TITLES[kind]
    close = get_close_matches(key(title), known, n=1, cutoff=0.8) + words_of(title)[::-1]
    return next((known[word] for word in close if word in known), "ignore")


def missing(kind: str, roles: set[str]) -> list[str]:
    """Return the roles that a table of this kind still needs."""
    return [keys(group)[0] for group in KINDS[kind]["needs"] if roles.isdisjoint(keys(group))]


def kinds_named(name: str) -> list[str]:
    return [kind for kind, known in KINDS.items() if key(name) in keys(known["names"])]
