"""A reader for each text layout of the benchmark literature. All follow a header, `jobs machines`.

fjsp      per job: operations, and per operation: options, (machine minutes)...
job-shop  a line per job of (machine minutes) pairs; the OR-Library puts captions above
taillard  a line of minutes per job, and a line of machines per job; for a flow shop, a line of minutes per machine
"""

import re
from itertools import islice

from prolns.problem.generators import Routes
from prolns.problem.instance import Operation, Option, check_operation, check_size
from prolns.support.errors import InputError, at, quoted

NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
Line = tuple[int, list[str]]  # its number in the file, and its words
Jobs = list[list[tuple[int, Operation]]]  # each operation with its line number


def number_of(word: str) -> float:
    if word.isascii() and word.isdigit() and len(word) < 16:
        return int(word)
    if len(word) > 100 or not NUMBER.fullmatch(word):
        raise InputError(f"{quoted(word)} is not a number")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", word):
        raise InputError(f"the comma in {quoted(word)} could mark thousands or decimals; use a point or nothing")
    value = float(word.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def count_of(value: float, what: str) -> int:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"the {what} must be a whole number above 0, not {quoted(value)}")
    return value


def _numbers(line: Line, count: int | None = None) -> list[float]:
    with at(f"line {line[0]}"):
        if count is not None and len(line[1]) != count:
            raise InputError(f"holds {len(line[1])} numbers, not {count}; is the file cut?")
        return [number_of(word) for word in line[1]]


def _need_lines(body: list[Line], count: int, n_jobs: int) -> None:
    if len(body) > count:
        raise InputError(f"line {body[count][0]}: numbers are left over after the {n_jobs} jobs of the header")
    if len(body) < count:
        raise InputError(f"line {body[-1][0] if body else 1}: {count} lines must follow the header; is the file cut?")


def _job_shop(body: list[Line], n_jobs: int, n_machines: int) -> Jobs:
    """Jobs may skip or repeat machines, and may end with `-1 -1`."""
    _need_lines(body, n_jobs, n_jobs)
    check_size(sum(len(words) // 2 for _, words in body), n_machines)
    jobs: Jobs = []
    for number, words in body:
        pairs = words[:-2] if words[2:] and words[-2:] == ["-1", "-1"] else words
        numbers = _numbers((number, pairs), len(pairs) + len(pairs) % 2)
        jobs.append([(number, (option,)) for option in _options(numbers)])
    return jobs


def _taillard(body: list[Line], n_jobs: int, n_machines: int) -> Jobs:
    check_size(n_jobs * n_machines, n_machines)
    if len(body) == n_machines and len(body[0][1]) == n_jobs:  # a flow shop
        rows = [_numbers(line, n_jobs) for line in body]
        return [[(body[m][0], (Option(m + 1, rows[m][j]),)) for m in range(n_machines)] for j in range(n_jobs)]
    _need_lines(body, 2 * n_jobs, n_jobs)
    jobs: Jobs = []
    for times, line in zip(body[:n_jobs], body[n_jobs:], strict=True):
        minutes, machines = _numbers(times, n_machines), _numbers(line, n_machines)
        if len(set(machines)) < n_machines:
            raise InputError(f"line {line[0]}: in Taillard's layout a job visits each machine once")
        numbers = [number for pair in zip(machines, minutes, strict=True) for number in pair]
        jobs.append([(line[0], (option,)) for option in _options(numbers)])
    return jobs


def _options(numbers: list[float]) -> Operation:
    return tuple(map(Option, numbers[::2], numbers[1::2]))  # type: ignore[arg-type]  # from_zero checks machines


def _flexible(body: list[Line], n_jobs: int, n_machines: int) -> Jobs:
    """Line breaks carry no meaning, so a job may be wrapped."""
    words = ((number, word) for number, line in body for word in line)
    line = body[0][0] if body else 1

    def take(count: int) -> list[float]:
        nonlocal line
        numbers = []
        for line, word in islice(words, count):  # noqa: B007 - `line` is kept for messages
            numbers.append(number_of(word))
        if len(numbers) < count:
            raise InputError(f"the file ends inside job {len(jobs) - 1} of the header's {n_jobs}; is it cut?")
        return numbers

    jobs: Jobs = []
    n_operations = 0
    try:
        for _ in range(n_jobs):
            jobs.append([])
            length = count_of(take(1)[0], "number of operations")
            n_operations += length
            check_size(n_operations, n_machines)
            for _ in range(length):
                width = take(1)[0]
                if width == 0:
                    raise InputError("an operation has no machine to run on")
                if count_of(width, "number of options") > n_machines:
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


def from_zero(jobs: Jobs, n_machines: int) -> tuple[Routes, int]:
    """The routes, and the file's first machine: 0 if and only if machine 0 appears, and else 1."""
    first = 0 if any(machine == 0 for job in jobs for _, options in job for machine, _ in options) else 1
    for j, job in enumerate(jobs):
        for o, (line, options) in enumerate(job):
            with at(f"line {line} (job {j}, operation {o})"):
                check_operation(options, n_machines, first)
    if first:
        return [tuple(tuple(Option(m - 1, minutes) for m, minutes in options) for _, options in job) for job in jobs], 1
    return [tuple(options for _, options in job) for job in jobs], 0


READERS = {"fjsp": _flexible, "job-shop": _job_shop, "taillard": _taillard}
