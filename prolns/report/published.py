"""This module loads the public suites, and the published figures that are printed beside ours."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Suite(NamedTuple):
    path: str  # of a file, with a place for its name
    names: Sequence[str] = ()  # without them, the files are numbered from 1
    layout: str = "fjsp"
    makespans: Sequence[int] = ()  # the best known ones; a suite that has them is scored by makespan
    sweep: Sequence[float] = ()  # the carbon weights at which it is solved
    rows: Mapping[str, Sequence[float]] = {}  # the paper's, by the label of our result
    peers: Sequence[dict[str, Any]] = ()  # means over the whole set; seconds are for an instance on one of our cores
    remark: str = ""

    @property
    def files(self) -> list[str]:
        return [self.path.format(name) for name in self.names or range(1, len(self.makespans) + 1)]


_PUBLISHED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
SUITES = {name: Suite(**keys) for name, keys in _PUBLISHED["suites"].items()}
SOURCES = _PUBLISHED["sources"]
WHY_ROWS_DIFFER = _PUBLISHED["why_rows_differ"]
