"""An instance from the text files of the benchmark literature, which hold times only: which layout is it in?"""

import re
from collections.abc import Iterator

from prolns.formats.hints import Hints
from prolns.formats.shops.extension import Draft, times_only
from prolns.formats.shops.text_layouts import (
    NUMBER,
    READERS,
    Line,
    count_of,
    from_zero,
    number_of,
)
from prolns.problem.instance import check_size
from prolns.support.errors import InputError, at

TAILLARD = re.compile(r"(?im)^[^\S\n]*(?:nb|number)\sof\sjobs")
OR_LIBRARY = re.compile(r"(?im)^[ \t]*instance +\S+[ \t]*$")


def lines_of(text: str) -> Iterator[Line]:
    """Without comments and blank lines."""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            yield number, words


def is_text(text: str) -> bool:
    """Whether the file begins as one of these layouts does."""
    head = text[:100_000]
    _, words = next(lines_of(head), (0, ["0"]))
    return bool(
        NUMBER.fullmatch(words[0][:100])
        or words[0].startswith("+++")
        or TAILLARD.search(head)
        or OR_LIBRARY.search(head)
    )


def parse(text: str, hints: Hints) -> Draft:
    lines, layout = _without_captions(text, hints.layout if hints.layout != "wide" else None)
    if not lines:
        raise InputError("holds nothing but comments")
    (number, header), body = lines[0], lines[1:]
    with at(f"line {number}"):
        if not 2 <= len(header) <= 3 and not (layout == "taillard" and len(header) > 1):
            raise InputError("the header must hold the numbers of jobs and machines, and at most one more number")
        counts = [number_of(word) for word in header]
        if not layout and _is_assembly_graph(lines, counts):
            raise InputError(
                "this is an assembly graph (operations, arcs, machines); only jobs that are chains are supported"
            )
        n_jobs, n_machines = count_of(counts[0], "number of jobs"), count_of(counts[1], "number of machines")
        check_size(n_jobs, n_machines)
    layout = layout or ("fjsp" if len(header) == 3 else _tell_layout(body, n_jobs, n_machines, hints))
    routes, first = from_zero(READERS[layout](body, n_jobs, n_machines), n_machines)
    return times_only(n_machines, routes, hints.instance_seed) | {"first_machine": first}


def _without_captions(text: str, layout: str | None) -> tuple[list[Line], str | None]:
    """The lines of numbers, and the layout that the captions tell."""
    lines = list(lines_of(text))
    if not lines or NUMBER.fullmatch(lines[0][1][0][:100]):
        return lines, layout
    marks = TAILLARD if TAILLARD.search(text) else OR_LIBRARY
    if len(found := marks.findall(text)) > 1:
        raise InputError(f"holds {len(found)} instances; put the one to solve into a file of its own")
    numbers = [line for line in lines if all(NUMBER.fullmatch(word[:100]) for word in line[1])]
    for number, words in lines:
        if numbers and number > numbers[0][0] and words[0][0].isdigit():
            with at(f"line {number}"):
                list(map(number_of, words))  # a mistyped line is no caption
    return numbers, layout or ("taillard" if marks is TAILLARD else "job-shop")


def _tell_layout(body: list[Line], n_jobs: int, n_machines: int, hints: Hints) -> str:
    """The one layout that fits; or, if none does, the likeliest, whose reader then says what is wrong."""
    widths = [len(words) for _, words in body]
    fitting = [layout for layout in READERS if _fits(layout, body, n_jobs, n_machines)]
    if "taillard" in fitting and len(body) != 2 * n_jobs:  # a bare matrix is a flow shop only if the user says so
        fitting.remove("taillard")
    is_square = bool(body) and set(widths[:-1] or widths) == {2 * n_machines}  # each job visits each machine

    def are_fjsp_jobs(lines: list[Line]) -> bool:
        return all(_fits("fjsp", [line], 1, n_machines) for line in lines)

    if len(fitting) > 1:
        if fitting[0] != "fjsp" or len(body) != n_jobs or not are_fjsp_jobs(body):
            raise InputError(f"could be in the layout {' or '.join(fitting)}; choose with --layout")
        other = fitting[1]
        hints.note(f"has a line of FJSP text for each job; to read it as {other} text instead, give --layout {other}")
    if fitting == ["job-shop"] and is_square and widths[-1] < 2 * n_machines:
        cause = "only the last job is short; is the file cut? If not, give --layout job-shop"
        raise InputError(f"line {body[-1][0]}: {cause}")
    if fitting == ["job-shop"] and set(widths) != {2 * n_machines}:
        hints.note("is read as job-shop text, a line of machine and minutes pairs for each job")
    if fitting:
        return fitting[0]
    if is_square and not are_fjsp_jobs(body[:-1] or body):
        return "job-shop"
    return "taillard" if set(widths) == {n_machines} and len(body) == 2 * n_jobs else "fjsp"


def _fits(layout: str, body: list[Line], n_jobs: int, n_machines: int) -> bool:
    try:
        from_zero(READERS[layout](body, n_jobs, n_machines), n_machines)
    except InputError:
        return False
    return True


def _is_assembly_graph(lines: list[Line], header: list[float]) -> bool:
    """Its header is followed by a line of two numbers for each arc, and then by a line for each operation."""
    if len(header) != 3 or not isinstance(header[1], int) or header[1] < 1:
        return False
    widths = [len(words) for _, words in lines[1 : header[1] + 2]]
    return widths[:-1] == [2] * (len(widths) - 1) and len(lines) == 1 + header[0] + header[1]
