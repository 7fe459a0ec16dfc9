"""This module reads the text files of the benchmark literature, which hold processing times only.

All begin with a line `jobs machines`, and none says which layout follows. So each reader is tried, and a file that fits
two is refused until `--layout` chooses.

fjsp      for each job its number of operations, and for each of those its number of options and `machine minutes` pairs
job-shop  a line of `machine minutes` pairs for each job, as in the OR-Library
taillard  a matrix of minutes and a matrix of machines, a line for each job; for a flow shop, a line for each machine
"""

import re
from collections.abc import Iterator

from prolns.formats.extension import Draft, times_only
from prolns.formats.options import ReadOptions
from prolns.problem.instance import Operation, Option, check_operation, check_size
from prolns.support.errors import InputError, at, quoted

NUMBER = re.compile(r"(?![1-9]\d{0,2},\d{3}$)[+-]?(\d{1,30}(?:[.,]\d*)?|\.\d+)([eE][+-]?\d\d?)?", re.ASCII)
COMMENT = re.compile(r"#.*")
TAILLARD = re.compile(r"(?im)^[^\S\n]*(?:nb|number)\sof\sjobs")
OR_LIBRARY = re.compile(r"(?im)^[ \t]*instance +\S+[ \t]*$")
BEGINNING = re.compile(r"(?m)\s*(\+\+\+|[\d+-][\d.,eE+\- \t]*$)")

Lines = dict[int, list[float]]  # the numbers of each line, by its number in the file
Jobs = Iterator[list[tuple[int, Operation]]]  # each operation with the number of its line


def is_benchmark_text(text: str) -> bool:
    """Say whether the file begins as one of these layouts does."""
    return bool(BEGINNING.match(COMMENT.sub("", text)) or TAILLARD.search(text) or OR_LIBRARY.search(text))


def parse(text: str, options: ReadOptions, notes: list[str]) -> Draft:
    body = _without_captions(COMMENT.sub("", text))
    layout = options.layout if options.layout in READERS else "taillard" if TAILLARD.search(text) else None
    top = min(body, default=1)
    header = body.pop(top, [])
    with at(f"line {top}"):
        if len(header) < 2 or (len(header) > 3 and layout != "taillard"):
            raise InputError("the header must hold the numbers of jobs and machines, and at most one more number")
        n_jobs, n_machines = _count(header[0], "jobs"), _count(header[1], "machines")
        check_size(n_jobs, n_machines)

    fitting, faults = {}, []
    for name in [layout] if layout else ["fjsp"] if len(header) == 3 else READERS:
        try:
            if layout or name != "taillard" or len(body) == 2 * n_jobs:  # a bare matrix is not surely a flow shop
                fitting[name] = _from_zero(READERS[name](body, n_jobs, n_machines), n_machines)
        except InputError as error:
            faults.append(f"as {name} text, {error}")
    if not fitting:
        raise InputError("; ".join(faults) + " (assembly graphs and setup matrices are not read)")
    (name, (routes, first)), *others = fitting.items()
    widths = list(map(len, body.values()))
    if others and widths != [1 + sum(1 + 2 * len(step) for step in route) for route in routes]:
        raise InputError(f"could be in the layout {' or '.join(fitting)}; choose with --layout")
    if not layout and name == "job-shop" and set(widths[:-1]) == {2 * n_machines} and widths[-1] < widths[0]:
        raise InputError(f"line {max(body)}: only the last job is short; is it cut? If not, give --layout job-shop")
    if others:
        notes.append(f"has a whole FJSP job on each line; to read it otherwise, give --layout {others[0][0]}")
    return times_only(n_machines, routes, options.instance_seed) | {"first_machine": first}


def _without_captions(text: str) -> Lines:
    """Return the lines of numbers. A caption has no digit, except in the files of Taillard and of the OR-Library."""
    marks = TAILLARD.findall(text) or OR_LIBRARY.findall(text)
    if len(marks) > 1:
        raise InputError("holds several instances; put the one to solve into a file of its own")
    is_framed = marks or "+++" in text
    lines: Lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if wrong := [word for word in words if not NUMBER.fullmatch(word)]:
            is_mistyped = (lines and words[0][0].isdigit()) if is_framed else re.search(r"\d", line)
            if is_mistyped:
                raise InputError(f"line {number}: {quoted(wrong[0])} is not a number, or its comma is ambiguous")
        elif words:
            numbers = (float(word.replace(",", ".")) for word in words)
            lines[number] = [value if value % 1 else int(value) for value in numbers]
    return lines


def _count(value: float, what: str) -> int:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"the number of {what} must be a whole number above 0, not {quoted(value)}")
    return value


def _check_shape(body: Lines, n_lines: int, width: int | None = None) -> None:
    """With no `width`, each line must hold pairs."""
    if len(body) != n_lines:
        raise InputError(f"{n_lines} lines must follow the header, not {len(body)}; is the file cut?")
    for number, line in body.items():
        if len(line) != width if width else len(line) % 2:
            raise InputError(f"line {number}: holds {len(line)} numbers; is the file cut?")


def _job_shop(body: Lines, n_jobs: int, n_machines: int) -> Jobs:
    """Jobs may skip or repeat machines, and may end with `-1 -1`."""
    _check_shape(body, n_jobs)
    for number, line in body.items():
        yield [(number, (option,)) for option in _options(line[:-2] if line[2:][-2:] == [-1, -1] else line)]


def _taillard(body: Lines, n_jobs: int, n_machines: int) -> Jobs:
    rows = list(body.values())
    if list(map(len, rows)) == [n_jobs] * n_machines:  # a flow shop
        for job in range(n_jobs):
            yield [(number, (Option(m, body[number][job]),)) for m, number in enumerate(body, 1)]
        return
    _check_shape(body, 2 * n_jobs, n_machines)

    def are_routes(matrix: list[list[float]]) -> bool:
        return all(sorted(row) == list(range(min(row) > 0, (min(row) > 0) + n_machines)) for row in matrix)

    times, routes = sorted((rows[:n_jobs], rows[n_jobs:]), key=are_routes)
    if not are_routes(routes):
        raise InputError("a job must visit each machine once")
    for number, route, minutes in zip(body, routes, times, strict=False):
        yield [(number, (option,)) for option in map(Option, route, minutes)]  # type: ignore[arg-type]


def _options(numbers: list[float]) -> Operation:
    return tuple(map(Option, numbers[::2], numbers[1::2]))  # type: ignore[arg-type]  # _from_zero checks machines


def _flexible(body: Lines, n_jobs: int, n_machines: int) -> Jobs:
    """Line breaks carry no meaning, so a job may be wrapped."""
    numbers = ((number, value) for number, line in body.items() for value in line)
    line = 1

    def take() -> float:
        nonlocal line
        line, value = next(numbers, (line, None))
        if value is None:
            raise InputError(f"the file ends before its {n_jobs} jobs do; is it cut?")
        return value

    try:
        for _ in range(n_jobs):
            job = []
            for _ in range(_count(take(), "operations")):
                options = _options([take() for _ in range(2 * _count(take(), "machines of an operation"))])
                job.append((line, options))
            yield job
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
    for line, _ in numbers:
        raise InputError(f"line {line}: numbers are left over after the {n_jobs} jobs")


def _from_zero(reader: Jobs, n_machines: int) -> tuple[list[tuple[Operation, ...]], int]:
    """Return the routes, and the file's first machine: 0 if and only if machine 0 appears, and else 1."""
    jobs = list(reader)
    check_size(sum(map(len, jobs)), n_machines)
    first = int(all(machine for job in jobs for _, options in job for machine, _ in options))
    for j, job in enumerate(jobs):
        for o, (line, options) in enumerate(job):
            with at(f"line {line} (job {j}, operation {o})"):
                check_operation(options, n_machines, first)
    return [tuple(tuple(Option(m - first, x) for m, x in options) for _, options in job) for job in jobs], first


READERS = {"fjsp": _flexible, "job-shop": _job_shop, "taillard": _taillard}
