"""FJSP text, and the classic job-shop text that it extends. Both hold processing times only.

FJSP:     jobs machines [mean options]    then per job: operations, and per operation: options, (machine minutes)...
job shop: jobs machines                   then per job, on one line: (machine minutes) for every machine
"""

import re
from collections.abc import Iterator
from itertools import islice

from prolns.errors import InputError, at, quoted
from prolns.problem.generator import Routes
from prolns.problem.instance import Operation, Option, check_operation, check_size

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
Line = tuple[int, list[str]]  # its number in the file, and its words
Jobs = list[list[tuple[int, Operation]]]  # each operation with its line number


def lines_of(text: str) -> Iterator[Line]:
    """Without comments and blank lines."""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            yield number, words


def parse(text: str) -> tuple[int, Routes]:
    """The number of machines, and the jobs with machines counted from 0."""
    lines = lines_of(text)
    number, header = next(lines, (0, []))
    if not header:
        raise InputError("holds nothing but comments")
    with at(f"line {number}"):
        if not 2 <= len(header) <= 3:
            raise InputError("the header must hold the numbers of jobs and machines, and at most one more number")
        counts = [_number(word) for word in header]
        if _is_assembly_graph(text, counts):
            raise InputError(
                "this is an assembly graph (operations, arcs, machines); only jobs that are chains are supported"
            )
        n_jobs, n_machines = _count(counts[0], "number of jobs"), _count(counts[1], "number of machines")
        check_size(n_jobs, n_machines)
    body = list(lines)
    jobs = _classic(body, n_jobs, n_machines) if len(header) == 2 else None
    return n_machines, _from_zero(jobs or _flexible(body, n_jobs, n_machines), n_machines)


def _number(word: str) -> float:
    if word.isascii() and word.isdigit() and len(word) < 16:
        return int(word)
    if not NUMBER.fullmatch(word):
        raise InputError(f"{quoted(word)} is not a number")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", word):
        raise InputError(f"the comma in {quoted(word)} could mark thousands or decimals; use a point or nothing")
    value = float(word.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _count(value: float, what: str) -> int:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"the {what} must be a whole number above 0, not {quoted(value)}")
    return value


def _is_assembly_graph(text: str, header: list[float]) -> bool:
    """Its header is followed by a line of two numbers for each arc, and then by a line for each operation."""
    if len(header) != 3 or not isinstance(header[1], int) or header[1] < 1:
        return False
    widths = [len(words) for _, words in islice(lines_of(text), 1, header[1] + 2)]
    return widths[:-1] == [2] * (len(widths) - 1) and sum(1 for _ in lines_of(text)) == 1 + header[0] + header[1]


def _classic(body: list[Line], n_jobs: int, n_machines: int) -> Jobs | None:
    """None unless every line is one job's pairs. A line that also reads as a whole FJSP job is taken as one."""
    if any(len(words) != 2 * n_machines for _, words in body[:-1] or body) or not body:
        return None
    if all(_is_flexible_job(words) for _, words in body[:-1] or body) and _is_flexible(body, n_jobs, n_machines):
        return None
    machines = [words[::2] for _, words in body[:n_jobs]]
    if len(body) != n_jobs and any(len(set(route)) != len(route) for route in machines):
        return None  # more likely FJSP text, wrapped at this width
    if len(body) > n_jobs:
        raise InputError(f"line {body[n_jobs][0]}: numbers are left over after the {n_jobs} jobs of the header")
    if len(body) < n_jobs or len(body[-1][1]) != 2 * n_machines:
        raise InputError(f"line {body[-1][0]}: a job shop needs {n_jobs} lines of {n_machines} pairs; is the file cut?")
    check_size(n_jobs * n_machines, n_machines)
    jobs: Jobs = []
    for number, words in body:
        with at(f"line {number}"):
            jobs.append([(number, (option,)) for option in _options([_number(word) for word in words])])
    return jobs


def _is_flexible_job(words: list[str]) -> bool:
    return _is_flexible([(0, words)], 1, len(words))


def _is_flexible(body: list[Line], n_jobs: int, n_machines: int) -> bool:
    try:
        _flexible(body, n_jobs, n_machines)
    except InputError:
        return False
    return True


def _options(numbers: list[float]) -> Operation:
    return tuple(map(Option, numbers[::2], numbers[1::2]))  # type: ignore[arg-type]  # _from_zero checks machines


def _flexible(body: list[Line], n_jobs: int, n_machines: int) -> Jobs:
    """Line breaks carry no meaning, so a job may be wrapped."""
    words = ((number, word) for number, line in body for word in line)
    line = body[0][0] if body else 1

    def take(count: int) -> list[float]:
        nonlocal line
        numbers = []
        for line, word in islice(words, count):  # noqa: B007 - `line` is kept for messages
            numbers.append(_number(word))
        if len(numbers) < count:
            raise InputError(f"the file ends inside job {len(jobs) - 1} of the header's {n_jobs}; is it cut?")
        return numbers

    jobs: Jobs = []
    n_operations = 0
    try:
        for _ in range(n_jobs):
            jobs.append([])
            length = _count(take(1)[0], "number of operations")
            n_operations += length
            check_size(n_operations, n_machines)
            for _ in range(length):
                width = take(1)[0]
                if width == 0:
                    raise InputError("an operation has no machine to run on")
                if _count(width, "number of options") > n_machines:
                    raise InputError(f"an operation lists {width} options, but the shop has {n_machines} machines")
                check_size(n_operations, n_machines, int(width))
                options = _options(take(2 * int(width)))
                jobs[-1].append((line, options))
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None

    if extra := next(words, None):
        if 1 + sum(1 for _ in words) == n_machines * n_operations**2:
            raise InputError(f"line {extra[0]}: setup-time matrices follow the jobs; setup times are not supported")
        raise InputError(f"line {extra[0]}: numbers are left over after the {n_jobs} jobs of the header")
    return jobs


def _from_zero(jobs: Jobs, n_machines: int) -> Routes:
    """Machines count from 0 if and only if machine 0 appears."""
    first = 0 if any(machine == 0 for job in jobs for _, options in job for machine, _ in options) else 1
    for j, job in enumerate(jobs):
        for o, (line, options) in enumerate(job):
            with at(f"line {line} (job {j}, operation {o})"):
                check_operation(options, n_machines, first)
    if first:
        return [tuple(tuple(Option(m - 1, minutes) for m, minutes in options) for _, options in job) for job in jobs]
    return [tuple(options for _, options in job) for job in jobs]
