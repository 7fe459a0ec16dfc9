"""This module reads the text files of the benchmark literature, which hold processing times only.

All begin with a line `jobs machines`, and none says which layout follows. So each reader is tried, and a file that fits
two is refused until `--layout` chooses.

fjsp      for each job its number of operations, and for each of those its number of options and `machine minutes` pairs
job-shop  a line of `machine minutes` pairs for each job, as in the OR-Library
taillard  a matrix of minutes and a matrix of machines, a line for each job; for a flow shop, a line for each machine
"""

import re
from collections.abc import Iterator
from itertools import chain, filterfalse
from typing import Any

from prolns.formats.extension import Draft, checked_routes, times_only
from prolns.formats.options import ReadOptions
from prolns.problem.instance import check_size
from prolns.support.errors import InputError, at, quoted
from prolns.support.settings import Count, checked_value

NUMBER = re.compile(r"(?![1-9]\d{0,2},\d{3}$)[+-]?(\d{1,30}(?:[.,]\d*)?|\.\d+)([eE][+-]?\d\d?)?", re.ASCII)
COMMENT = re.compile(r"#.*")
TAILLARD = re.compile(r"(?im)^[^\S\n]*(?:nb|number)\sof\sjobs")
OR_LIBRARY = re.compile(r"(?im)^[ \t]*instance +\S+[ \t]*$")
BEGINNING = re.compile(r"(?m)\s*(\+\+\+|[\d+-][\d.,eE+\- \t]*$)")

Lines = list[list[Any]]  # the numbers of each line
Route = list[Any]  # for each operation of a job, its pairs of machine and minutes


def is_benchmark_text(text: str) -> bool:
    """Say whether the file begins as one of these layouts does."""
    return bool(BEGINNING.match(COMMENT.sub("", text)) or TAILLARD.search(text) or OR_LIBRARY.search(text))


def parse(text: str, options: ReadOptions, notes: list[str]) -> Draft:
    """Return the shop, with the paper's power draws and due dates."""
    header, *body = _without_captions(COMMENT.sub("", text)) or [[]]
    layout = options.layout if options.layout in READERS else "taillard" if TAILLARD.search(text) else None
    if len(header) < 2 or (len(header) > 3 and layout != "taillard"):
        raise InputError("the header must hold the numbers of jobs and machines, and at most one more number")
    n_jobs, n_machines = map(_count, header[:2])
    check_size(n_jobs, n_machines)

    fitting, faults = {}, []
    for name in [layout] if layout else ["fjsp"] if len(header) == 3 else READERS:
        try:
            if layout or name != "taillard" or len(body) == 2 * n_jobs:  # a bare matrix is not surely a flow shop
                found = list(READERS[name](body, n_jobs, n_machines))
                first = int(all(machine for pairs in chain(*found) for machine, _ in pairs))  # 0 if machine 0 appears
                fitting[name] = checked_routes(found, n_machines, first), first
        except InputError as error:
            faults.append(f"as {name} text, {error}")
    if not fitting:
        raise InputError("; ".join(faults) + " (assembly graphs and setup matrices are not read)")
    name, *others = fitting
    routes, first = fitting[name]
    widths = list(map(len, body))
    if others:
        if widths != [1 + len(route) + 2 * sum(map(len, route)) for route in routes]:
            raise InputError(f"could be in the layout {' or '.join(fitting)}; choose with --layout")
        notes.append("has a whole FJSP job on each line; to read it otherwise, give --layout")
    if not layout and name == "job-shop" and set(widths[:-1]) == {2 * n_machines} and widths[-1] < widths[0]:
        raise InputError("only the last job is short; is the file cut? If not, give --layout job-shop")
    return times_only(n_machines, routes, options.instance_seed) | {"first_machine": first}


def _without_captions(text: str) -> Lines:
    """Return the lines of numbers. A caption has no digit, except in the files of Taillard and of the OR-Library."""
    marks = TAILLARD.findall(text) or OR_LIBRARY.findall(text)
    if len(marks) > 1:
        raise InputError("holds several instances; put the one to solve into a file of its own")
    is_framed = marks or "+++" in text
    lines: Lines = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if wrong := next(filterfalse(NUMBER.fullmatch, words), None):
            is_mistyped = (lines and words[0][0].isdigit()) if is_framed else re.search(r"\d", line)
            if is_mistyped:
                raise InputError(f"line {number}: {quoted(wrong)} is not a number, or its comma is ambiguous")
        elif words:
            lines.append([value if value % 1 else int(value) for value in map(float, line.replace(",", ".").split())])
    return lines


def _count(value: float) -> int:
    return checked_value("a number of jobs, machines or operations", Count, value)


def _flexible(body: Lines, n_jobs: int, n_machines: int) -> Iterator[Route]:
    """Line breaks carry no meaning, so a job may be wrapped."""
    numbers = chain(*body)
    take = numbers.__next__
    for job in range(n_jobs):
        with at(f"job {job}"):
            try:
                yield [[(take(), take()) for _ in range(_count(take()))] for _ in range(_count(take()))]
            except StopIteration:
                raise InputError("the file ends before this job does; is it cut?") from None
    if list(numbers):
        raise InputError("numbers are left over after the last job")


def _job_shop(body: Lines, n_jobs: int, n_machines: int) -> Iterator[Route]:
    """Jobs may skip or repeat machines, and may end with `-1 -1`."""
    if len(body) != n_jobs:
        raise InputError("each job must have one line; is the file cut?")
    for job, line in enumerate(body):
        if len(line) % 2:
            raise InputError(f"job {job}: its numbers are not pairs; is the file cut?")
        route = [[pair] for pair in zip(line[::2], line[1::2], strict=True)]
        yield route[:-1] if line[2:][-2:] == [-1, -1] else route


def _taillard(body: Lines, n_jobs: int, n_machines: int) -> list[Route]:
    """Of the two matrices, that of the machines is the one in which each job visits each machine once."""
    widths = list(map(len, body))
    if widths == [n_jobs] * n_machines:  # a flow shop
        return [[[pair] for pair in enumerate(minutes, 1)] for minutes in zip(*body, strict=True)]

    def are_routes(matrix: Lines) -> bool:
        return all(set(line) in [set(range(first, first + n_machines)) for first in (0, 1)] for line in matrix)

    times, routes = sorted((body[:n_jobs], body[n_jobs:]), key=are_routes)
    if widths != [n_machines] * 2 * n_jobs or not are_routes(routes):
        raise InputError("each job needs a line of minutes, and one that has each machine once; is the file cut?")
    return [[[pair] for pair in job] for job in map(zip, routes, times)]


READERS: dict[str, Any] = {"fjsp": _flexible, "job-shop": _job_shop, "taillard": _taillard}
