"""HiGHS in a process of its own, because its time limit is soft and only a process can be stopped on time.

The process runs this file as a script, so the file imports nothing from prolns and starts without torch.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import Any

import numpy as np

Output = tuple[int, np.ndarray | None, float | None]  # status, x, dual bound
FAILED: Output = (4, None, None)
INFEASIBLE = 2


def run(arguments: dict[str, Any], seconds: float) -> Output:
    """Solve a model in this process. "Infeasible" counts only if HiGHS says so in words, and without presolve.

    SciPy gives a model error the same status, and the presolve of some versions calls feasible models infeasible.
    """
    from scipy.optimize import milp  # slow to import, and most runs never need it

    options = {"time_limit": max(seconds, 0.01), "mip_rel_gap": 1e-6, "presolve": False}
    result = milp(**arguments, options=options)
    if result.status == INFEASIBLE and "HiGHS Status 8" not in result.message:
        return FAILED
    return result.status, result.x, result.mip_dual_bound


@contextmanager
def in_background(arguments: dict[str, Any], seconds: float) -> Iterator[Callable[[], Output | None]]:
    """Yield a function that returns the solver's output, or None while it is at work.

    The solver is asked to end a little within `seconds`, and is killed when the block ends.
    """
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model")  # the solver writes its output over it
        file.write_bytes(pickle.dumps((arguments, time.time() + 0.93 * seconds - 0.1)))
        with subprocess.Popen(
            [sys.executable, "-P", __file__, file], stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL
        ) as process:

            def poll() -> Output | None:
                if process.poll() is None:
                    return None
                return FAILED if process.returncode else pickle.loads(file.read_bytes())

            try:
                yield poll
            finally:
                process.kill()


def _end_with_parent() -> None:
    """Nothing is written to the standard input, so reading it returns only when the parent is gone."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import scipy.optimize  # noqa: F401 - before the clock is read

    file = Path(sys.argv[1])
    given, deadline = pickle.loads(file.read_bytes())
    file.write_bytes(pickle.dumps(run(given, deadline - time.time())))
