"""Read an instance from any supported file. The content decides the format, never the extension."""

import re
from collections.abc import Iterable
from pathlib import Path

from prolns.errors import InputError, at, quoted
from prolns.formats import fjsp_text, instance_csv, instance_json
from prolns.formats.decoding import read_text
from prolns.formats.extension import extend
from prolns.formats.sheets import find_header
from prolns.problem.instance import Instance, check_whole

NOT_INSTANCES = re.compile(r"\..*|~\$.*|(readme|licen[cs]e).*|.*\.(md|py|png|pdf|pt)|thumbs\.db|desktop\.ini", re.I)


def read(path: str | Path, instance_seed: int = 0) -> Instance:
    """A file with processing times only gets power draws and due dates, drawn with `instance_seed`."""
    path = Path(path)
    check_whole("instance_seed", instance_seed, low=-(2**63), high=2**63)
    with at(path):
        text = read_text(path)
        if re.match(r'\s*(\{\s*("|\}|$)|\[\s*[\[{\]"])', text):
            return instance_json.parse(text, path.stem, instance_seed)
        if find_header(text, instance_csv.NAMES):
            return instance_csv.parse(text, path.stem, instance_seed)
        if text.lstrip().startswith(("{", "[")):
            return instance_json.parse(text, path.stem, instance_seed)
        number, words = next(fjsp_text.lines_of(text), (0, ["0"]))
        if not fjsp_text.NUMBER.fullmatch(words[0]):
            raise InputError(
                f"line {number}: {quoted(words[0])} starts neither JSON, nor FJSP text, "
                "nor a CSV with the columns job, operation, machine and minutes"
            )
        return extend(path.stem, *fjsp_text.parse(text), instance_seed)


def find_instances(path: Path, skip: Path | None = None) -> list[Path]:
    """A file stands for itself, and a folder for the files in and below it, less hidden files and documents.

    The subfolder `skip` is left out: it holds an earlier run's results.
    """
    found = sorted(_files_below(path, skip and skip.resolve())) if path.is_dir() else [path]
    if not found:
        raise InputError(f"{path}: the folder holds no instance file")
    return found


def _files_below(folder: Path, skip: Path | None) -> Iterable[Path]:
    for path in folder.rglob("*"):
        hidden = any(part.startswith((".", "__")) for part in path.relative_to(folder).parts[:-1])
        skipped = skip != folder.resolve() and path.parent.resolve() == skip
        if path.is_file() and not hidden and not skipped and not NOT_INSTANCES.fullmatch(path.name):
            yield path
