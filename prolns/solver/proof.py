"""`--bound`: go on raising the multipliers, and on a small shop run HiGHS beside them."""

import time
from contextlib import ExitStack, suppress
from dataclasses import replace

from prolns.baselines import highs
from prolns.baselines.milp import build_model
from prolns.solver.parameters import Shares, bound_parameters
from prolns.solver.relaxation import find_multipliers, take_bound
from prolns.solver.run import Run
from prolns.support.clock import Limit

HIGHS_OPERATIONS = 120  # past so many, HiGHS does not reach the Lagrangian bound in minutes
HIGHS_SECONDS = 0.5  # its process needs about so long to start
ASCENT_SHARE = 0.97  # of the time; the rest lets the last pass end
FIRST_SHARE = 0.3  # of that, for first multipliers if there are none
ASCENTS = (0.15, 0.03, 0.003), (0.4, 0.02, 0.001), (1.0, 0.005, 0.0001)  # a share of what is left, and the step sizes


def prove(run: Run, limit: Limit) -> None:
    """Raise the bound. Whatever fails or runs out of time, the schedule and the bound in hand stay."""
    best = run.best
    if best.is_optimal():
        return
    is_small = best.exact.n_operations <= HIGHS_OPERATIONS and limit.seconds >= HIGHS_SECONDS
    model = build_model(best.exact, best.value) if is_small else None
    with ExitStack() as stack:
        poll = None  # while HiGHS is at work
        if model:
            with suppress(OSError):
                poll = stack.enter_context(highs.in_background(model.arguments, limit.share(1.0).seconds))

        def is_settled() -> bool:
            nonlocal poll
            if model and poll and (output := poll()):
                answer = model.read(*output)
                poll = None
                best.offer(answer.plan)
                best.prove(answer.bound, "milp")
            return limit() or best.is_optimal()

        _ascend(run, limit.seconds, limit.share(ASCENT_SHARE).or_when(is_settled))
        while not is_settled() and poll:
            time.sleep(0.01)


def _ascend(run: Run, seconds: float, limit: Limit) -> None:
    """Each ascent renews the shortlists of options, and keeps its bound."""
    if run.multipliers is None:
        first = replace(run, seconds=FIRST_SHARE * seconds / Shares.multipliers)
        find_multipliers(first, limit.share(FIRST_SHARE))
        run.multipliers = first.multipliers
    for share, first_step, last_step in ASCENTS:
        if not limit():
            sized = bound_parameters(run.best.exact, share * seconds, run.speed)
            parameters = replace(sized, passes=10**9, first_step=first_step, last_step=last_step)
            take_bound(run, limit.share(share), parameters)
        seconds *= 1 - share
