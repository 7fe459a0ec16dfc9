"""What the benchmarks share. Run each from the project's root, as `python -m benchmarks.NAME`, on an idle machine."""

import os
import statistics
from dataclasses import replace
from pathlib import Path

import prolns
from prolns.problem.generators import flow_shop, job_shop
from prolns.problem.objective import paper_baselines
from prolns.report.published import SUITES
from prolns.solver.options import Options

SETS = {
    "paper": SUITES["paper"].files,
    "shop": [f"brandimarte/mk{number:02}.txt" for number in range(1, 11)],
}


def public_shops(choices):
    """The instances that each choice names: a set, or a file under PROLNS_DATA. Behnke shops get Table 1."""
    if not os.environ.get("PROLNS_DATA"):
        print("Skipped: PROLNS_DATA does not name a copy of github.com/SchedulingLab/fjsp-instances.")
        raise SystemExit

    def read(file):
        shop = prolns.read(Path(os.environ["PROLNS_DATA"], file))
        return replace(shop, baselines=paper_baselines(shop)) if file.startswith("behnke") else shop

    return {choice: [read(file) for file in SETS.get(choice, [choice])] for choice in choices}


def big_shops():
    """Generated, of 4,000 to 5,000 operations."""
    return [flow_shop(1000, 60, seed=1), job_shop(400, 12, 13, 5, (5, 19), seed=1), job_shop(900, 50, 6, 10, seed=4)]


def default_limit(shop):
    return Options().seconds_for(len(shop.operations))


def print_row(*cells):
    """A row of a Markdown table."""
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def compare(shops, methods):
    """Run `methods` (name: shop -> objective) on each shop, and print each as % above the first method."""
    print_row("instance", *methods)
    table = []
    for shop in shops:
        values = [method(shop) for method in methods.values()]
        table.append([100 * (value / values[0] - 1) for value in values[1:]])
        print_row(shop.name, f"{values[0]:.6f}", *table[-1])
    for name, summary in (("mean", statistics.mean), ("least", min), ("most", max)):
        print_row(name, "", *map(summary, zip(*table, strict=True)))
