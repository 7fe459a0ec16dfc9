"""This module decides whether the columns and sheets that nothing has read may be left out.

It judges by content, because no list of titles is ever complete. Free text, codes, money and one value throughout
cannot change a schedule, and are left out with a note. Dates, durations, a yes and no that varies, and the names of
other jobs or machines can, and are refused whatever their title. The title has a say only over bare numbers and a few
kinds of text, which look the same whatever they mean.
"""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from prolns.formats.dates import shown_order
from prolns.formats.tables import cells
from prolns.formats.tables.cells import content_of, sample
from prolns.formats.tables.sheet import Column, Sheet
from prolns.formats.tables.titles import kind_by_name, time_unit_in, words_of
from prolns.support.errors import quoted


def _any_word(words: str) -> re.Pattern[str]:
    """Match any of these words, each a pattern in which `_` stands for a space."""
    return re.compile(rf"\b(?:{words.replace(' ', '|').replace('_', ' ?')})\b")


# Words in titles. Numbers are harmless as money, measurements or labels, and dates as a record of editing.
MEASURED = _any_word("price costs? value revenue margin hourly eur usd gbp chf kg g lb mm cm")
LABEL = _any_word(  # as the last word, which says what a title is of
    r"(?:id no nr number code index row line unnamed_\d+ ref reference rev revision version customer po drawing notes? "
    "remarks? comments? description reason colou?r material department plant alternative option shift)$"
)
RECORD = _any_word("created creation modified updated? changed entered exported printed reported")
AMOUNT = _any_word(
    "time duration due deadline start end finish lead setups? changeovers? teardown lag wait queue move delay "
    "quantity qty pieces menge count size demand capacity efficiency speed yield shifts (?:number|no)_of"
)
# Words in titles under which text matters too.
LINK = _any_word(r"pred\w* prev\w* prereq\w* preced\w* depend\w* after follows parent blocked_by requires succ\w*")
RULE = _any_word(r"prio\w* rank urgency importance penalty tardiness late setups? changeovers? shifts? calendar")
RESOURCE = _any_word("workers? operators? crew skills? staff tools? tooling fixtures? jigs? mou?lds? dies? werkzeug")
MACHINE = re.compile(r"(mas?chine|resource|asset|work ?cent(er|re)|choice)s?( ?\d+| id| no| code| name)?$|\balso\b")
# Buckets that take a job or a machine out or rank it, and the states that do neither.
STOPPED = _any_word(
    "done finished completed? closed cancell?ed (?:on_)?hold blocked suspended started in_progress actual down broken "
    "offline inactive unavailable out_of_service (?:under_|in_)?(?:maintenance|repair) urgent rush high"
)
USUAL = _any_word(
    "open planned new pending released waiting to_do not_started ready scheduled firm confirmed created available "
    "draft active idle up ok operational online"
)

NO_EFFECT = re.compile(r"(?i)[0.,:]+ ?[^\W\d]*%?|100 ?%|1 ?(?:pcs?|ea)|24/7")
TOOL_CODE = re.compile(r"[A-Z]+[ _-]?\d+\w*|[A-Z]{2,}[_-]\w+")
SEPARATORS = re.compile(r"\s*[,;|/:+&>]\s*|\s+-\s+|\s+and\s+")

Place = tuple[str, int]  # a row's job, and the position of its step in running order


class Context(NamedTuple):
    """What the rest of the shop tells about a sheet's columns."""

    machines: Collection[str]
    start: datetime | None
    has_due_dates: bool = False
    places: Sequence[Place] = ()  # for each row, if the sheet holds the operations


def leave_out(sheet: Sheet, context: Context) -> None:
    """Leave out what is unread of a sheet beside the operations. One whose name promises a constraint is refused."""
    if "job" not in sheet:
        if sheet.roles >= {"job", "due"}:
            raise sheet.refusal(None, "names no job or product that has operations")
        name = " ".join(word for word in words_of(sheet.table.name or "") if word not in ("work", "open", "available"))
        if sheet.n_rows and (kind_by_name(name) or LINK.search(name) or RESOURCE.search(name)):
            raise sheet.refusal(None, "may change the schedule in a way that is not understood")
    if sheet.claimed:
        leave_out_columns(sheet, context)
    else:
        _leave_out_sheet(sheet, context)


def leave_out_columns(sheet: Sheet, context: Context) -> None:
    """Name the sheet's unread columns in notes, and refuse the sheet if one of them could change the schedule."""
    for column in sheet.unread:
        first_row = next(iter(column.filled), None)
        is_index = column is sheet.columns[0] and all(map(str.isdigit, column.filled.values()))  # as pandas writes it
        if not column.title and not is_index:
            raise sheet.error(first_row, "has a value under no column title")
        if column.title and column.filled and not _repeats_the_order(sheet, column, context.places):
            for objection in (_names_other_jobs, _names_other_machines, _holds_values, _holds_states, _is_shared):
                if cause := objection(sheet, column, context):
                    raise sheet.refusal(column, cause, first_row)
        sheet.note(column, "is left out")


def _leave_out_sheet(sheet: Sheet, context: Context) -> None:
    """Leave out a sheet that names no job or machine, unless it holds times, which may concern the whole shop."""
    labels = [cell for column in sheet.columns[:1] for cell in column.texts if len(cell.split()) < 5]
    for column in sheet.columns:
        content = content_of(column.filled.values())
        are_hours = content == "numbers" and any(map(time_unit_in, [column.title, *labels]))
        is_keyed = all(len(key) < 3 and key.isdigit() for key in sheet.columns[0].texts)  # as jobs or machines may be
        if content == "numbers" and is_keyed and column is not sheet.columns[0] and _are_amounts(column, True):
            cure = f"if its first column names jobs, give {sheet.flag(sheet.columns[0], 'job')}, or =machine"
            raise sheet.refusal(None, f"holds amounts under {quoted(column.title)} that are not understood; {cure}")
        if are_hours or content == "durations" or (content == "dates" and not _is_history(sheet, column, context)):
            cure = "if they close or open machines, name it Holidays, Downtime or Shifts"
            raise sheet.refusal(None, f"holds times under {quoted(column.title)} that are not understood; {cure}")
    sheet.hints.note(f"the sheet {quoted(sheet.table.name)} is left out")


def could_be_machine(column: Column) -> bool:
    """Say whether a column of numbers in a matrix could hold a machine's minutes, as far as its title tells."""
    title = re.sub("time|duration", "", column.phrase)
    is_named = time_unit_in(column.title) or re.fullmatch(r"\D+\d+|line \w", title)
    is_other = any(words.search(title) for words in (LINK, RULE, AMOUNT, *(() if is_named else (LABEL, MEASURED))))
    return bool(column.title) and not column.role and not is_other and not title.startswith(("total", "sum"))


def _has_effect(value: str) -> bool:
    """Say whether a cell says more than no, zero or 100%."""
    return value.lower() not in cells.NO and not NO_EFFECT.fullmatch(value)


# Each objection returns the cause of a refusal, or None.


def _holds_values(sheet: Sheet, column: Column, context: Context) -> str | None:
    """Object to dates that lie ahead, to a yes on some rows, and to durations and quantities."""
    if not any(map(_has_effect, column.filled.values())):
        return None
    content = content_of(column.filled.values())
    varies = len(column.filled) < sheet.n_rows or len(set(column.filled.values())) > 1
    if content_of([column.title]) == "dates":
        return "is for one day; a calendar needs a row for each span, with its day, start and end"
    if content == "dates" and not _is_history(sheet, column, context):
        cure = f"; if jobs are due then, give {sheet.flag(column, 'due')}, or =release if they start no earlier"
        return f"holds dates that are not understood{cure if 'job' in sheet else ''}"
    if content == "yes and no" and (varies or STOPPED.search(column.phrase)):
        return "marks rows with a yes, which is not understood; delete the rows that are not to be planned"
    if content == "durations" or (content == "numbers" and _are_amounts(column, varies)):
        if "capacity" in column.phrase and "job" not in sheet:
            return f"means different things; if it counts equal machines, give {sheet.flag(column, 'copies')}"
        return "holds times or quantities that are not understood; --column can say what they are"
    return None


def _are_amounts(column: Column, varies: bool) -> bool:
    """Numbers are amounts unless they are money, measurements, codes, the rows' numbers, or all the same."""
    values = list(column.filled.values())
    if MEASURED.search(column.phrase) or re.search(r"\b(id|no|nr|number|code)$", column.phrase):
        return False
    if time_unit_in(column.title) or re.search("time|duration|date|setup|changeover", column.phrase):
        return True
    if AMOUNT.search(column.phrase) or column.role not in ("", "routing", "product", "job", "alternative"):
        neutral = r"1([.,]0*)?|100" if "efficiency" in column.phrase else r"1([.,]0*)?"
        return not all(re.fullmatch(neutral, value) for value in values)
    are_codes = all(re.fullmatch(r"0\d+|\d{6,}", value) for value in values)
    are_row_numbers = values == [str(row + 1) for row in range(max(3, len(values)))]
    is_one_value = not varies and (len(values) > 1 or values == ["1"])
    return not (LABEL.search(column.phrase) or column.role or are_codes or are_row_numbers or is_one_value)


def _is_history(sheet: Sheet, column: Column, context: Context) -> bool:
    """Dates are harmless if they record edits, or lie before minute 0 and can be neither due dates nor progress."""
    title = re.sub("time|last .*", "", column.phrase)
    if AMOUNT.search(title) or STOPPED.search(title):
        return False
    is_order_date = re.fullmatch("(sales )?order(ed)? (date|on)|date ordered", title)
    if RECORD.search(column.phrase) or (is_order_date and "release" in sheet):
        return True
    orders = [order] if (order := shown_order(column.texts, context.start)) else ["dmy", "mdy"]
    latest = max(cells.as_date(value, order) or datetime.max for value in column.filled.values() for order in orders)
    is_past = context.start is not None and latest <= context.start.replace(tzinfo=None) and "start" not in sheet
    return is_past and ("job" not in sheet or bool(is_order_date) or (context.has_due_dates and "" not in column.cells))


def _holds_states(sheet: Sheet, column: Column, context: Context) -> str | None:
    """Object to a priority, and to a state that takes a job or a machine out. Beside times, those are only reasons."""
    states = {" ".join(words_of(value)): value for value in sample(column.filled.values())}
    varies = len(states) > 1 or len(column.filled) < sheet.n_rows
    if "start" in sheet or "day" in sheet:
        odd = [state for state in states if state.startswith("cancel") or state in ("rejected", "inactive")]
    elif RULE.search(column.phrase) and not re.search("note|comment|(setup|changeover) cost", column.phrase):
        odd = [state for state, value in states.items() if varies and _has_effect(value)]
    elif re.search(r"status|^(order |job |machine )?state$", column.phrase) and varies:
        odd = [state for state in states if not USUAL.match(state) and (state != "running" or "job" in sheet)]
    else:
        odd = [state for state in states if STOPPED.fullmatch(state) and not re.search("desc|dep|type", column.phrase)]
    cause = "prolns supports neither priorities nor finished work, and plans every row"
    return f"says {quoted(states[odd[0]])}, which is not understood; {cause}" if odd else None


def _names_other_jobs(sheet: Sheet, column: Column, context: Context) -> str | None:
    """Object to a column that ties a job to another, by that job's name or by the code of one of its steps."""
    if "job" not in sheet:
        return None
    keys = sheet.claimed["job"]
    is_label = LABEL.search(column.phrase) or MEASURED.search(column.phrase)
    is_sparse = len(column.filled) < sheet.n_rows and not is_label
    step_codes = [one for one in sheet.columns if is_sparse and len(one.texts) == sheet.n_rows]
    rows_of: dict[str, int] = {}  # a row for each name of a job, and for each code of a step
    for codes in (*keys, *step_codes):
        for cell, row in {cell: row for row, cell in enumerate(codes.cells)}.items():
            code = cells.text(cell).casefold()
            if len(code) > 1 + code.isdigit() or (is_sparse and codes in keys):  # short ones are too common to tell
                rows_of[code] = row
    lowered = {value: value.casefold() for value in sample(column.filled.values())}
    named = {value: rows_of.keys() & {own, *SEPARATORS.split(own[:200])} for value, own in lowered.items()}
    links = ((row, rows_of[code]) for row, value in column.filled.items() for code in named.get(value, ()))
    is_linked = any(all(key.cells[row] != key.cells[other] for key in keys) for row, other in links)
    is_chance = is_label and 2 * sum(map(bool, named.values())) <= len(named)
    is_titled = LINK.search(column.phrase) and any(map(_has_effect, column.filled.values()))
    if is_titled or (is_linked and not is_chance):
        return "names other jobs or their steps, and prolns does not support predecessors between jobs"
    return None


def _repeats_the_order(sheet: Sheet, column: Column, places: Sequence[Place]) -> bool:
    """Say whether each cell names the step just before its own, or each the one just after, by any name it has."""
    offset = 1 if re.search("succ|next", column.phrase) else -1
    if not places or (offset < 0 and not LINK.search(column.phrase)):
        return False
    names: dict[Place, set[str]] = {place: set() for place in places}
    for label in sheet.columns:
        if label.role in ("operation", "sequence") or (label is not column and len(label.texts) >= len(names)):
            for place, name in zip(places, map(cells.text, label.cells), strict=True):
                names[place] |= {name, *(place[0] + mark + name for mark in ("/", " - ", "-", "."))}
    links = ((*places[row], value) for row, value in column.filled.items())
    return all(value in names.get((job, step + offset), ()) for job, step, value in links)


def _names_other_machines(sheet: Sheet, column: Column, context: Context) -> str | None:
    """Object to names that are the shop's machines or look like them, and to names under a title of machines."""
    is_shop_wide = "start" in sheet and "machine" not in sheet  # then even numbers may be machines
    stems = {_kind_of_machine(name) for name in context.machines if is_shop_wide or not cells.is_number(name)}
    parts = {part for value in sample(column.filled.values()) for part in SEPARATORS.split(value[:200])}
    are_members = "job" not in sheet and len(parts) > len(column.texts) and len(set(map(cells.stem_of, parts))) == 1
    is_description = re.search("desc|type|name", column.phrase)
    look_alike = (are_members or stems >= set(map(_kind_of_machine, parts))) and not is_description
    is_titled = column.role == "alternative" or MACHINE.search(column.phrase)
    own = sheet["machine"].cells if "machine" in sheet else [""] * sheet.n_rows
    differs = any(value != cells.text(own[row]) for row, value in column.filled.items())
    if differs and (look_alike or (is_titled and (content_of(parts) == "text" or not stems))):
        if not context.places and not is_shop_wide:
            return "names other machines; list each machine on its own row, under Machine, beside its work centre"
        return f"names machines; if they count, give {sheet.flag(column, 'machine' if is_shop_wide else 'alternative')}"
    return None


def _kind_of_machine(name: str) -> str:
    """Return what `Mill 1` has in common with `Mill 12`, and `Main bench` with `Spare bench`."""
    return re.sub(r"^\w+ (?=[^\W\d]+$)", "* ", cells.stem_of(name))


def _is_shared(sheet: Sheet, column: Column, context: Context) -> str | None:
    """Object to a worker or a tool that is shared. A tool is known by its title, or as a code on only some steps."""
    values = set(column.filled.values())
    with_value = {context.places[row] for row in column.filled if context.places}
    without = set(context.places) - with_value
    of_some_steps = {job for job, step in with_value if step} & {job for job, _ in without}
    looks_like_tool = of_some_steps and all(map(TOOL_CODE.fullmatch, values)) and not LABEL.search(column.phrase)
    is_titled = RESOURCE.search(column.phrase) and not re.search("note|comment|cost", column.phrase)
    if not (looks_like_tool or is_titled) or (len(values) == 1 and cells.is_number(min(values))):
        return None
    owners = next((sheet[role].cells for role in ("job", "machine") if role in sheet), None)
    uses = {(value, owners[row]) for row, value in column.filled.items() if owners}
    if owners is None or ("start" not in sheet and len(uses) > len(values)):
        return "names something that is shared, and prolns does not support workers and tools"
    return None
