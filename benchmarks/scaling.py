"""Time, memory and quality of the evaluate command on generated flow shops with 60 machines."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import prolns
from benchmarks.common import print_row
from prolns.problem.generators import flow_shop


def evaluate(path, *flags):
    """The result, the wall seconds of the whole command, and the peak GiB of its largest process (on Linux)."""
    began = time.monotonic()
    command = [sys.executable, "evaluate.py", path, "--out", path.parent / "out", *flags]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return prolns.read_result(path.parent / "out" / path.name), time.monotonic() - began, usage.ru_maxrss / 2**20


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("operations", nargs="*", type=int, default=[500, 5000, 50_000])
    parser.add_argument("--time-limit", default="30")
    flags = parser.parse_args()
    print_row(
        "operations", "command s", "GiB", "% below rule", "proven gap %", "rule s", "policy s", "policy % below rule"
    )
    for operations in flags.operations:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "shop.json")
            prolns.write_instance(flow_shop(operations // 5, 60), path)
            full, seconds, memory = evaluate(path, "--time-limit", flags.time_limit)
            rule, policy = (evaluate(path, "--method", method, "--no-plots")[0] for method in ("rule", "policy"))
        below = [100 * (1 - result.objective / rule.objective) for result in (full, policy)]
        print_row(operations, seconds, memory, below[0], 100 * full.gap, rule.seconds, policy.seconds, below[1])
