"""What any shop may be given once it is read: a calendar, changeovers, pauses, and copies of its machines."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from prolns.formats.cells.table import Table
from prolns.formats.hints import Hints
from prolns.formats.shops.calendars import read_downtime
from prolns.formats.shops.changeovers import read_changeovers
from prolns.formats.shops.extension import Draft
from prolns.problem.instance import Job, Machine, Option, check_size
from prolns.support.errors import InputError

MAX_COPIES = 1000  # of one machine


@dataclass
class Plant:
    """What a table leaves to be settled once the files of the flags are read too."""

    copies: dict[str, int] = field(default_factory=dict)  # by machine
    family_place: str | None = None  # where a column of families stands


def _names(draft: Draft) -> list[str]:
    return [machine.name or str(m + draft.get("first_machine", 0)) for m, machine in enumerate(draft["machines"])]


def add_times(draft: Draft, tables: Sequence[tuple[str | None, Table]], hints: Hints) -> None:
    spans = read_downtime(tables, _names(draft), draft["start"], hints)
    pairs = zip(draft["machines"], _names(draft), strict=True)
    draft["machines"] = tuple(replace(one, downtime=one.downtime + spans[name]) for one, name in pairs)


def add_changeovers(draft: Draft, tables: Sequence[Table], hints: Hints) -> None:
    if any(machine.changeovers for machine in draft["machines"]):
        raise InputError("the shop has changeovers of its own already; leave those out, or these")
    families = [job.family_of(o) for job in draft["jobs"] for o in range(len(job.operations))]
    families += [machine.family for machine in draft["machines"]]
    found = read_changeovers(tables, _names(draft), dict.fromkeys(filter(None, families)), hints)
    pairs = zip(draft["machines"], _names(draft), strict=True)
    draft["machines"] = tuple(replace(one, changeovers=found[name] or None) for one, name in pairs)
    draft.get("plant", Plant()).family_place = None


def settle(draft: Draft, pauses: bool, hints: Hints) -> None:
    plant = draft.pop("plant", Plant())
    if plant.family_place:
        cure = "add a sheet of changeovers, give --changeovers FILE, or leave the column out with --ignore"
        raise InputError(f"{plant.family_place} gives each step a family, but no changeover times are given; {cure}")
    if pauses:
        draft["machines"] = tuple(replace(machine, pauses=True) for machine in draft["machines"])
    if any(count != 1 for count in plant.copies.values()):
        _copy_machines(draft, [plant.copies.get(name, 1) for name in _names(draft)])
        hints.note("a machine with copies becomes so many equal ones, named as in 'Press (2)'")


def _copy_machines(draft: Draft, counts: list[int]) -> None:
    steps = [options for job in draft["jobs"] for options in job.operations]
    check_size(len(steps), sum(counts), max(sum(counts[m] for m, _ in options) for options in steps))
    machines: list[Machine] = []
    copies: list[range] = []
    for machine, count in zip(draft["machines"], counts, strict=True):
        copies.append(range(len(machines), len(machines) + count))
        machines += (
            [replace(machine, name=f"{machine.name} ({i + 1})") for i in range(count)] if count > 1 else [machine]
        )
    if len({machine.name for machine in machines}) < len(machines):
        raise InputError("a copy would have the name of another machine; rename that one")

    def widened(job: Job) -> Job:
        operations = tuple(
            tuple(Option(copy, minutes) for m, minutes in options for copy in copies[m]) for options in job.operations
        )
        steps = zip(job.operations, job.power_kw or (), strict=False)
        power = tuple(tuple(kw for (m, _), kw in zip(*step, strict=True) for _ in copies[m]) for step in steps)
        return replace(job, operations=operations, power_kw=power or None)

    draft["machines"], draft["jobs"] = tuple(machines), tuple(map(widened, draft["jobs"]))
