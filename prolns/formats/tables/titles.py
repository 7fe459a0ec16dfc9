"""This module holds the vocabulary by which titles give columns their roles, and names give sheets their kinds.

A title is split into words, and must be a known phrase, perhaps with a qualifier and a unit. To teach the reader a
title, add its phrase here. A title that is not known costs the user a `--column` flag, and never a wrong schedule.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from prolns.formats.dates import UTC_IN_TITLE
from prolns.formats.hints import Hints
from prolns.formats.tables.cells import KG_PER_KWH, KW, MINUTES, PER_PIECE, PIECES, with_symbols

# The phrases for each role. Where a table has two columns for its jobs or its machines, the earlier phrase wins.
ROLES = {
    "job": "job, jobs, work order, production order, shop order, manufacturing order, wo, mo, order, sales order, "
    "customer order, lot, batch, auftrag, fertigungsauftrag",
    "product": "part, product, item, article, sku, artikel, produkt",
    "routing": "material, routing, route, recipe, arbeitsplan",  # these name the jobs only where nothing else does
    "operation": "operation, operations, op, oper, task, activity, process, step, process step, routing step, stage, "
    "operation description, vorgang, arbeitsgang",
    "sequence": "sequence, seq, position, pos, operation sequence, operation seq, op sequence, op seq, step order, "
    "step sequence, operation order, op order, task order, operation index, op index, step index",
    "machines": "machines, eligible machines, eligible resources, allowed machines, compatible machines, "
    "possible machines, capable machines, machine options, members, member machines, assets",
    "machine": "machine, resource, equipment, workstation, station, asset, maschine",
    "centre": "work center, work centre, work centers, work centres, wc, machine group, resource group, "
    "machine type, resource type, arbeitsplatz",
    "alternative": "alternative",
    "minutes": "duration, time, processing time, processing, process time, proc time, run time, operation time, "
    "op time, machining time, machine time, task duration, operation duration, dauer, bearbeitungszeit, cycle time, "
    "run, cycle, downtime",
    "alternative_minutes": "alternative minutes",
    "unit": "unit, units, uom, time unit, duration unit",
    "due": "due, due date, due time, due by, due at, due on, deadline, delivery date, date due, required date, "
    "promised date, promise date, requested date, need by, need by date, need date, liefertermin",
    "release": "release, release date, release time, released, arrival, arrival time, arrival date, earliest start, "
    "earliest start date, ready, ready time, ready date, not before, material available, material available date, "
    "material ready, material ready date",
    "weight": "weight, job weight, tardiness weight, lateness weight, priority weight",
    "power": "power, machine power, rated power, power rating, power draw, processing power, power consumption",
    "intensity": "intensity, carbon intensity, co2 intensity, grid intensity, emission factor, emissions factor, "
    "emission intensity, carbon factor, co2 factor",
    "idle": "idle, idle power, standby, standby power",
    "tardiness_rate": "tardiness rate",
    "start": "start, from, begin, starts, opens, von, beginn",
    "end": "end, to, until, finish, stop, ends, close, closes, bis, ende",
    "every": "every, repeat, repeats, repeat every, repeats every, period, frequency, recurrence",
    "day": "day, days, weekday, weekdays, day of week, days of week, working days, date, datum, tag, wochentag",
    "is_open": "is available, available, is open, open, is working, working",
    "family": "family, product family, setup family, setup group, setup class, setup type, changeover family, "
    "changeover group, changeover class, initial family, current family, initial setup, current setup",
    "before": "from family, family from, previous family, from product, from setup",
    "after": "to family, family to, next family, to product, to setup",
    "setup": "setup, setup time, setup duration, fixed setup, rüstzeit",
    "changeover": "changeover, changeover time, changeover duration",
    "quantity": "quantity, qty, order quantity, order qty, quantity to produce, quantity ordered, qty ordered, "
    "pieces, pcs, lot size, batch size, menge",
    "lag": "lag, lag time, time lag, wait, wait time, waiting time, move, move time, cooling, cooling time, transport, "
    "transport time, transfer time, travel time, drying time, curing time",
    "pauses": "pauses, pause, can pause, pausable, interruptible, resumable",
    "copies": "copies, of machines, machine count, of copies, parallel machines, identical machines",
}
BROADER = {"product": "job", "machines": "machine", "centre": "machine"}  # these roles are read as those
DURATIONS = ("minutes", "alternative_minutes", "setup", "changeover", "lag")
UNITS = {"power": KW, "idle": KW, "intensity": KG_PER_KWH, "quantity": PIECES}
UNITS |= dict.fromkeys((*DURATIONS, "due", "release", "start", "end", "every"), MINUTES)
UNIT_AS_TITLE = {"minutes": "min mins minutes hours hrs seconds", "power": "kw watts", "intensity": "gkwh kgkwh"}
FILLERS = {"id", "no", "nr", "num", "number", "name", "code", "in", "per", "local"}

# The words in a sheet's name, a title or a cell that say what rows of times mean. The first kind that fits wins.
KINDS = {
    "changeovers": "changeover changeovers setup setups cleaning transition transitions rüstzeiten rüstmatrix",
    "holidays": "holiday holidays vacation vacations feiertage",
    "downtime": "downtime downtimes down break breaks lunch maintenance service repair repairs closed closures closure "
    "outage outages unavailable unavailability breakdown breakdowns failure failures blocked shutdown shutdowns stops "
    "stoppages off non not wartung pausen störungen stillstand",
    "overtime": "overtime extra additional weekend saturday sunday überstunden mehrarbeit",
    "shifts": "shift shifts roster rosters rota working work open opening operating running available "
    "availability uptime schichten schichtplan arbeitszeit arbeitszeiten",
}
_ESTIMATE = "standard std estimated est expected planned nominal average avg"
_WHEN = " ".join(words for kind, words in KINDS.items() if kind != "changeovers")
KINDS["shifts"] += " opens closes"  # these two are titles themselves, and so no qualifiers
QUALIFIERS = {  # words that may stand beside a role's phrase without changing what it means
    "due": "customer order job requested required promised confirmed",
    "release": "order job planned",
    "minutes": _ESTIMATE,
    "setup": _ESTIMATE,
    "quantity": "planned required",
    "machine": "primary main default preferred assigned required",
    "centre": "primary main default preferred assigned required",
    "start": f"date time datetime at planned scheduled {_WHEN}",
    "end": f"date time datetime at planned scheduled {_WHEN}",
    "day": _WHEN,
}
ALTERNATIVE = {"alternative", "alternatives", "alternate", "alternates", "alt", "backup", "fallback", "substitute"}
MAPPED, IN_UTC = -2, -1  # the ranks of titles that win over every phrase: those that --column maps, and times in UTC


class Meaning(NamedTuple):
    """What a title says of its column."""

    role: str = ""  # a key of ROLES; empty if the title is not known
    rank: int = 0  # the lowest wins among columns of one role
    unit: str | None = None
    per_piece: bool = False


_PHRASES = [(phrase.replace(" ", ""), role) for role, phrases in ROLES.items() for phrase in phrases.split(", ")]
_KNOWN = {phrase: Meaning(role, 2 * rank) for rank, (phrase, role) in enumerate(_PHRASES)}


def words_of(title: str) -> list[str]:
    """Split a title into lower-case words: `JobID` and `job_id` both give ["job", "id"]."""
    title = with_symbols(unicodedata.normalize("NFKC", title[:200]))
    title = re.sub(r"(?i)kw\b", "kw", title)  # its capital starts no word
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=ID\b)|(?<=[a-zA-Z]{3})(?=\d)", " ", title)
    return re.findall(r"[^\W_]+", re.sub(r"\bset[ _-]up", "setup", title.lower()))


def kind_by_name(name: str | None) -> str | None:
    words = set(words_of(name or ""))
    kind = next((kind for kind, signs in KINDS.items() if words & set(signs.split())), None)
    return None if kind == "shifts" and words & {"exceptions", "changes"} else kind  # those may go either way


def time_unit_in(title: str) -> str | None:
    """Find a unit of time anywhere in a title. A single letter counts only in brackets or as in `cut_h`."""
    letters = re.findall(r"(?<=[(\[])[a-zA-Z](?=[)\]])|(?<=_)[hs]$", title)
    words = [word for word in words_of(title) if len(word) > 1 and word not in ("day", "week", "second", "std")]
    return next((word.lower() for word in (*letters, *words) if word.lower() in MINUTES), None)


@lru_cache(maxsize=4096)
def understand(title: str) -> Meaning:
    """`Processing Time (h)` has the role `minutes` and the unit `h`. A unit that does not fit makes a title unknown."""
    if (bare := PER_PIECE.sub(" ", title)) != title:
        found = understand(bare)
        return found._replace(per_piece=True) if found.role.endswith("minutes") else Meaning()
    if (bare := UTC_IN_TITLE.sub(" ", title)) != title:
        found = understand(bare)
        return found._replace(rank=IN_UTC, unit="utc") if UNITS.get(found.role) is MINUTES else Meaning()
    words = [word for word in words_of(title) if word not in FILLERS]
    if ALTERNATIVE.intersection(words):
        rest = _phrase([word for word in words if word not in ALTERNATIVE and not word.isdigit()] or ["machine"])
        role = {"machine": "alternative", "minutes": "alternative_minutes"}.get(BROADER.get(rest.role, rest.role), "")
        return rest._replace(role=role)
    if (found := _phrase(words)).role:
        return found._replace(rank=found.rank + ("name" in words_of(title)))  # `job id` comes before `job name`
    for role, qualifiers in QUALIFIERS.items():
        rest_of_title = [word for word in words if f" {word} " not in f" {qualifiers} "]
        if rest_of_title != words and (found := _phrase(rest_of_title)).role == role:
            return found
    return Meaning()


def _phrase(words: list[str]) -> Meaning:
    """Look up the longest known phrase that leaves nothing but a fitting unit. Some units are a title by themselves."""
    for cut in range(len(words), 0, -1):
        found = _KNOWN.get("".join(words[:cut]))
        unit = "".join(words[cut:])
        if found and (not unit or unit in UNITS.get(found.role, ())):
            return found._replace(unit=unit or None)
    unit = "".join(words)
    return next((Meaning(role, unit=unit) for role, units in UNIT_AS_TITLE.items() if unit in units.split()), Meaning())


def is_called(flagged: str, title: str, sheet: str | None) -> bool:
    """A flag names a column by its title, or as `Sheet!Title` to spare the other sheets."""
    return flagged.casefold().split() in (title.casefold().split(), f"{sheet}!{title}".casefold().split())


def meaning_of(title: str, hints: Hints, sheet: str | None = None) -> Meaning:
    """Understand a title, or what `--column` maps it to. A mapping to a bare role keeps the title's own unit."""
    new = next((new for old, new in hints.column.items() if is_called(old, title, sheet)), None)
    if new is None:
        return understand(title)
    found = understand(new)._replace(rank=MAPPED)
    if new == found.role and UNITS.get(new) is MINUTES:
        return found._replace(unit=time_unit_in(title) or found.unit, per_piece=bool(PER_PIECE.search(title)))
    return found
