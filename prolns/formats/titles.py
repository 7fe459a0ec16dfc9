"""The column titles and units that the reader knows. This file is data; to teach it a title, add the words."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from prolns.formats.numbers import unit_key


def _units(*groups: tuple[float, str]) -> dict[str, float]:
    return {spelling: factor for factor, spellings in groups for spelling in spellings.split()}


MINUTES = _units(
    (1, "m min mins minute minutes mmss mm:ss m:ss"),
    (60, "h hr hrs hour hours std hmm hhmm hhmmss h:mm hh:mm h:mm:ss hh:mm:ss"),
    (1 / 60, "s sec secs second seconds"),
    (1440, "d day days"),
    (10080, "week weeks"),
)
KW = _units((1, "kw kilowatt kilowatts"), (0.001, "w watt watts"), (1000, "mw"))
KG_PER_KWH = _units(
    (1, "kg/kwh kgkwh kg t/mwh tmwh"),
    (0.001, "g/kwh gkwh g grams kg/mwh kgmwh"),
    (0.00045359237, "lb/mwh lbs/mwh lbmwh lbsmwh"),
    (0.45359237, "lb/kwh lbs/kwh lbkwh"),
)

# What each column may be called. Where a table has two for the job or the machine, the earlier names it.
TITLES = {
    "job": "job, jobs, work order, production order, shop order, manufacturing order, wo, mo, order, sales order, "
    "customer order, lot, batch, part, product, item, article, sku, auftrag",
    "operation": "operation, operations, op, oper, task, activity, process, step, process step, routing step, stage, "
    "operation description, vorgang, arbeitsgang",
    "sequence": "sequence, seq, position, pos, operation sequence, operation seq, op sequence, op seq, step order, "
    "operation order, op order, task order, operation index, op index, step index",
    "machine": "machine, machines, resource, equipment, workstation, station, work center, work centre, workcenter, "
    "workcentre, eligible machines, maschine",
    "minutes": "duration, time, processing time, processing, process time, proc time, run time, runtime, "
    "operation time, op time, machining time, machine time, task duration, operation duration, dauer",
    "unit": "unit, units, uom, time unit, duration unit",
    "due": "due, due date, duedate, due time, due by, due at, due on, deadline, delivery date, date due, job due date, "
    "required date, promised date, need by",
    "release": "release, release date, release time, released, arrival, arrival time, arrival date, earliest start, "
    "ready, ready time, ready date, not before",
    "weight": "weight, job weight, tardiness weight, lateness weight, priority weight",
    "power": "power, machine power, rated power, power rating, power draw, processing power, power consumption",
    "intensity": "intensity, carbon intensity, co2 intensity, grid intensity, emission factor, emissions factor, "
    "emission intensity, carbon factor, co2 factor",
    "idle": "idle, idle power, standby, standby power",
    "tardiness_rate": "tardiness rate",
    "start": "start, from, begin, start time, start date, down from, downtime start",
    "end": "end, to, until, finish, stop, end time, end date, finish time, down until, downtime end",
    "every": "every, repeat, repeats, repeat every, repeats every, period",
}
UNITS = {"power": KW, "idle": KW, "intensity": KG_PER_KWH}
UNITS |= dict.fromkeys(("minutes", "due", "release", "start", "end", "every"), MINUTES)
BARE_UNITS = {"minutes": "min mins minutes hours hrs seconds", "power": "kw watts", "intensity": "gkwh kgkwh"}
FILLERS = {"id", "no", "nr", "num", "number", "name", "code", "in", "per"}

# Columns that would change the schedule: what they are, words in their titles, and the values that change nothing.
NOTHING = "0 0.0 0:00 00:00 0:00:00 00:00:00 - none n/a []"
UNSUPPORTED = {
    "setup times": ("setup setups changeover changeovers teardown rüstzeit cleaning", NOTHING),
    "predecessors": ("predecessor predecessors pred preds successor successors depends dependency dependencies "
                     "precedence prerequisite prerequisites parent after follows previous", "- none n/a []"),
    "quantities": ("quantity qty pieces pcs amount menge count size demand", "1 1.0"),
    "priorities": ("priority prio rush urgent urgency importance", ""),
    "finished work": ("status state done finished complete completed progress actual started remaining cancelled",
                      "0 0% - no n false open planned new pending released waiting todo notstarted"),
    "lags": ("lag wait waiting queue move transport transfer travel cooling overlap delay", NOTHING),
    "workers and tools": ("worker workers operator operators crew skill staff tool tools fixture", NOTHING),
    "capacities and shifts": ("capacity efficiency speed oee shift shifts calendar available availability downtime "
                              "maintenance", "1 1.0 100% - yes true 24/7"),
    "fixed times": ("start end begin finish fixed locked frozen pinned", "- no false"),
}  # fmt: skip
# Words of titles whose numbers and dates cannot change a schedule.
HARMLESS = (
    "id no nr number code index row line unnamed ref reference rev revision customer client drawing price cost costs "
    "value note notes remark remarks comment comments description reason colour color material department plant "
    "created modified updated entered kg mm"
)


class Title(NamedTuple):
    column: str
    rank: int  # among the column's titles
    unit: str | None


_KNOWN = {
    title.replace(" ", ""): (column, rank)
    for column, titles in TITLES.items()
    for rank, title in enumerate(titles.split(", "))
}


def words_of(title: str) -> list[str]:
    """`JobID` and `job_id` as ["job", "id"]."""
    title = re.sub(r"(?i)(k?g) ?co2[ -]?(?:eq?)?", r"\1", unicodedata.normalize("NFKC", title[:200]))
    title = re.sub(r"(?i)kwh?\b", lambda unit: unit[0].lower(), title)  # its capital starts no word
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=ID\b)", " ", title)
    return re.findall(r"[^\W_]+", re.sub(r"\bset[ _-]up", "setup", title.lower()))


@lru_cache(maxsize=4096)
def understand(title: str) -> Title | None:
    """`Processing Time (h)` is the column `minutes` in the unit `h`. A unit that does not fit makes a title unknown."""
    words = [word for word in words_of(title) if word not in FILLERS]
    for cut in range(len(words), -1, -1):
        name, unit = "".join(words[:cut]), unit_key("".join(words[cut:]))
        if name in _KNOWN:
            column, rank = _KNOWN[name]
            is_label = "name" in words_of(title)  # `job id` comes before `job name`
            if not unit or unit in UNITS.get(column, ()) or (unit == "utc" and UNITS.get(column) is MINUTES):
                return Title(column, 2 * rank + is_label, unit or None)
    unit = unit_key("".join(words))
    return next((Title(column, 0, unit) for column, units in BARE_UNITS.items() if unit in units.split()), None)
