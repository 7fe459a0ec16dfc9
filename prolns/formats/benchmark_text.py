"""This module reads the text files of the benchmark literature, which hold processing times only.

All begin with a line `jobs machines`, and none says which layout follows. So each reader is tried, and a file that fits
two is refused until `--layout` chooses.

fjsp      for each job its number of operations, and for each of those its number of options and `machine minutes` pairs
job-shop  a line of `machine minutes` pairs for each job, as in the OR-Library
taillard  a matrix of minutes and a matrix of machines, a line for each job; for a flow shop, a line for each machine
"""

import re
from collections.abc import Iterator
from itertools import islice

from prolns.formats.extension import Draft, times_only
from prolns.formats.options import ReadOptions
from prolns.problem.generators import Routes
from prolns.problem.instance import Operation, Option, check_operation, check_size
from prolns.support.errors import InputError, at, quoted

NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
TAILLARD = re.compile(r"(?im)^[^\S\n]*(?:nb|number)\sof\sjobs")
OR_LIBRARY = re.compile(r"(?im)^[ \t]*instance +\S+[ \t]*$")

Line = tuple[int, list[str]]  # its number in the file, and its words
Jobs = list[list[tuple[int, Operation]]]  # each operation with its line number


def lines_of(text: str) -> Iterator[Line]:
    """Yield the lines that are neither blank nor comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            yield number, words


def is_benchmark_text(text: str) -> bool:
    """Say whether the file begins as one of these layouts does."""
    head = text[:100_000]
    _, words = next(lines_of(head), (0, ["0"]))
    is_captioned = words[0].startswith("+++") or TAILLARD.search(head) or OR_LIBRARY.search(head)
    return bool(NUMBER.fullmatch(words[0][:100]) or is_captioned)


def parse(text: str, options: ReadOptions, notes: list[str]) -> Draft:
    lines, layout = _without_captions(text, options.layout if options.layout in READERS else None)
    if not lines:
        raise InputError("holds nothing but comments")
    (number, header), *body = lines
    with at(f"line {number}"):
        if not 2 <= len(header) <= 3 and not (layout == "taillard" and len(header) > 1):
            raise InputError("the header must hold the numbers of jobs and machines, and at most one more number")
        counts = [_number_of(word) for word in header]
        if not layout and _is_assembly_graph(lines, counts):
            raise InputError("this is an assembly graph (operations, arcs, machines); only chains are supported")
        n_jobs = _count_of(counts[0], "number of jobs")
        n_machines = _count_of(counts[1], "number of machines")
        check_size(n_jobs, n_machines)
    layout = layout or ("fjsp" if len(header) == 3 else _tell_layout(body, n_jobs, n_machines, notes))
    routes, first = _from_zero(READERS[layout](body, n_jobs, n_machines), n_machines)
    return times_only(n_machines, routes, options.instance_seed) | {"first_machine": first}


def _without_captions(text: str, layout: str | None) -> tuple[list[Line], str | None]:
    """Return the lines of numbers, and the layout that the captions tell."""
    lines = list(lines_of(text))
    if not lines or NUMBER.fullmatch(lines[0][1][0][:100]):
        numbers = [line for line in lines if not re.fullmatch(r"[a-zA-Z ]{5,}:?", " ".join(line[1]))]
        return numbers, layout or ("taillard" if len(lines) - len(numbers) == 2 else None)  # a caption for each matrix
    marks = TAILLARD if TAILLARD.search(text) else OR_LIBRARY
    if len(found := marks.findall(text)) > 1:
        raise InputError(f"holds {len(found)} instances; put the one to solve into a file of its own")
    numbers = [line for line in lines if all(NUMBER.fullmatch(word[:100]) for word in line[1])]
    for number, words in lines:
        if numbers and number > numbers[0][0] and words[0][0].isdigit():
            _numbers((number, words))  # a mistyped line is no caption
    return numbers, layout or ("taillard" if marks is TAILLARD else "job-shop")


def _tell_layout(body: list[Line], n_jobs: int, n_machines: int, notes: list[str]) -> str:
    """Return the one layout that fits; or, if none does, the likeliest, whose reader then says what is wrong."""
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
        notes.append(f"has a line of FJSP text for each job; to read it as {other} text instead, give --layout {other}")
    if fitting == ["job-shop"] and is_square and widths[-1] < 2 * n_machines:
        cause = "only the last job is short; is the file cut? If not, give --layout job-shop"
        raise InputError(f"line {body[-1][0]}: {cause}")
    if fitting == ["job-shop"] and set(widths) != {2 * n_machines}:
        notes.append("is read as job-shop text, a line of machine and minutes pairs for each job")
    if fitting:
        return fitting[0]
    if is_square and not are_fjsp_jobs(body[:-1] or body):
        return "job-shop"
    return "taillard" if set(widths) == {n_machines} and len(body) == 2 * n_jobs else "fjsp"


def _fits(layout: str, body: list[Line], n_jobs: int, n_machines: int) -> bool:
    try:
        _from_zero(READERS[layout](body, n_jobs, n_machines), n_machines)
    except InputError:
        return False
    return True


def _is_assembly_graph(lines: list[Line], header: list[float]) -> bool:
    """Its header is followed by a line of two numbers for each arc, and then by a line for each operation."""
    if len(header) != 3 or not isinstance(header[1], int) or header[1] < 1:
        return False
    widths = [len(words) for _, words in lines[1 : header[1] + 2]]
    return widths[:-1] == [2] * (len(widths) - 1) and len(lines) == 1 + header[0] + header[1]


def _number_of(word: str) -> float:
    if word.isascii() and word.isdigit() and len(word) < 16:
        return int(word)
    if len(word) > 100 or not NUMBER.fullmatch(word):
        raise InputError(f"{quoted(word)} is not a number")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", word):
        raise InputError(f"the comma in {quoted(word)} could mark thousands or decimals; use a point or nothing")
    value = float(word.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _count_of(value: float, what: str) -> int:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"the {what} must be a whole number above 0, not {quoted(value)}")
    return value


def _numbers(line: Line, count: int | None = None) -> list[float]:
    with at(f"line {line[0]}"):
        if count is not None and len(line[1]) != count:
            raise InputError(f"holds {len(line[1])} numbers, not {count}; is the file cut?")
        return [_number_of(word) for word in line[1]]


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
    matrices = [body[:n_jobs], body[n_jobs:]]
    if _is_machine_matrix(matrices[0]) and not _is_machine_matrix(matrices[1]):
        matrices.reverse()
    jobs: Jobs = []
    for times, line in zip(*matrices, strict=True):
        minutes = _numbers(times, n_machines)
        machines = _numbers(line, n_machines)
        if len(set(machines)) < n_machines:
            raise InputError(f"line {line[0]}: in Taillard's layout a job visits each machine once")
        numbers = [number for pair in zip(machines, minutes, strict=True) for number in pair]
        jobs.append([(line[0], (option,)) for option in _options(numbers)])
    return jobs


def _is_machine_matrix(lines: list[Line]) -> bool:
    """Say whether every line lists each machine once."""
    rows = [sorted(_numbers(line)) for line in lines]
    return any(all(row == list(range(first, first + len(row))) for row in rows) for first in (0, 1))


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
            numbers.append(_number_of(word))
        if len(numbers) < count:
            raise InputError(f"the file ends inside job {len(jobs) - 1} of the header's {n_jobs}; is it cut?")
        return numbers

    jobs: Jobs = []
    n_operations = 0
    try:
        for _ in range(n_jobs):
            jobs.append([])
            length = _count_of(take(1)[0], "number of operations")
            n_operations += length
            check_size(n_operations, n_machines)
            for _ in range(length):
                width = take(1)[0]
                if width == 0:
                    raise InputError("an operation has no machine to run on")
                if _count_of(width, "number of options") > n_machines:
                    raise InputError(f"an operation lists {width} options, but the shop has {n_machines} machines")
                check_size(n_operations, n_machines, int(width))
                options = _options(take(2 * int(width)))
                jobs[-1].append((line, options))
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None

    if extra := next(words, None):
        if 1 + sum(1 for _ in words) == n_machines * n_operations**2:
            raise InputError(f"line {extra[0]}: setup-time matrices follow the jobs; this layout is not read")
        raise InputError(f"line {extra[0]}: numbers are left over after the {n_jobs} jobs of the header")
    return jobs


def _from_zero(jobs: Jobs, n_machines: int) -> tuple[Routes, int]:
    """Return the routes, and the file's first machine: 0 if and only if machine 0 appears, and else 1."""
    first = 0 if any(machine == 0 for job in jobs for _, options in job for machine, _ in options) else 1
    for j, job in enumerate(jobs):
        for o, (line, options) in enumerate(job):
            with at(f"line {line} (job {j}, operation {o})"):
                check_operation(options, n_machines, first)
    if first:
        return [tuple(tuple(Option(m - 1, minutes) for m, minutes in options) for _, options in job) for job in jobs], 1
    return [tuple(options for _, options in job) for job in jobs], 0


READERS = {"fjsp": _flexible, "job-shop": _job_shop, "taillard": _taillard}
