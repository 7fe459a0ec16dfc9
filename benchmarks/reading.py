"""Measure the CPU time to read a table against its rows: a plain one, and an export with unused columns."""

import argparse
import tempfile
import time
from pathlib import Path

import prolns
from benchmarks.common import print_row

HEADER = "job,operation,machine,minutes,due,power,intensity"


def table(n_rows: int, is_export: bool) -> str:
    lines = [HEADER + ",Customer,Drawing no,Notes" * is_export]
    for i in range(n_rows):
        extra = f",firm {i // 25 % 90},{70_000 + i // 25},ask planning about line {i}" * is_export
        lines.append(f"J{i // 25},{i // 5 % 5},M{i % 50},{5 + i % 37}.5,{i // 25},12,0.4{extra}")
    return "\n".join(lines) + "\n"


def seconds_to_read(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shop.csv")
        path.write_text(text)
        read = prolns.read  # the import is not timed
        began = time.process_time()
        read(path)
        return time.process_time() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[50_000, 500_000])
    print_row("rows", "plain (s)", "export (s)")
    for n_rows in parser.parse_args().rows:
        print_row(n_rows, *(seconds_to_read(table(n_rows, is_export)) for is_export in (False, True)))
