"""The `full` method: a list of steps, and the one loop that gives them time."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from functools import partial
from random import Random
from typing import NamedTuple

from prolns.policies.parallel_decoding import needs_parallel_decoding
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops
from prolns.rl.policy import Policy
from prolns.solver import steps, tuning
from prolns.solver.construction import by_policy_if_in_time
from prolns.solver.cores import Helper
from prolns.solver.incumbent import Incumbent
from prolns.solver.rebuild import rebuild
from prolns.solver.run import Run
from prolns.solver.searching import search
from prolns.support.clock import Budget


class Step(NamedTuple):
    name: str
    run: Callable[[Run, Budget], None]
    share: float  # of the time that is left, at most; a step that has nothing to do for a shop returns at once
    repeats: bool = False


STEPS = (
    Step("drawing", steps.draw_plans, 0.3),  # a tiny shop ends here
    Step("search", steps.search_if_easy, 0.04),  # an easy shop ends here
    Step("prices", steps.find_prices, 0.15),
    Step("prices", steps.dispatch_by_prices, 0.5),
    Step("prices", steps.take_bound, 0.07),
    Step("rebuild", rebuild, 0.9),
    Step("waiting", steps.wait_for_clean_hours, 0.2),
    Step("search", search, 0.8, repeats=True),
    Step("search", partial(search, carbon_only=True), 0.6, repeats=True),
    Step("waiting", steps.wait_for_clean_hours, 0.5, repeats=True),
)


def run_full(
    best: Incumbent, policy: Policy, samples: int, budget: Budget, seed: int, cores: int, without: Collection[str] = ()
) -> None:
    """Improve `best` until the budget is spent. `without` names steps to leave out, for the ablation.

    The rules and the policy may each take all the time, so that `full` loses to neither. With a second core they
    run side by side, and the other steps go on while the policy does.
    """
    run = Run(best, Random(seed), cores)

    def apply_policy(part: Budget) -> Plan | None:
        return by_policy_if_in_time(best.shop, policy, samples, part, seed)

    with ExitStack() as stack:
        wanted = "policy" not in without and _could_finish(policy, best.shop, budget)
        helper = stack.enter_context(Helper(apply_policy, budget)) if wanted and cores > 1 else None
        began = budget.elapsed
        steps.apply_rules(run, budget)
        run.pass_seconds = budget.elapsed - began
        kept = _kept_for_compacting(run, budget)
        # If time is short, `--method rule` might not be beaten. Its plan stays aside: waits stretch the horizon.
        is_short = budget.iterations is not None or budget.elapsed > tuning.SHORT * budget.seconds
        as_the_rule_method = steps.waited(best, budget) if is_short else None
        if wanted and not helper and not best.is_optimal():
            best.offer(apply_policy(budget.part(1.0)))

        rest = budget.part(1 - kept / max(kept, budget.left, 1e-9), budget.iterations)
        for step, part in _turns([step for step in STEPS if step.name not in without], best, rest):
            if helper and (helper.is_done() or budget.iterations is not None):
                best.offer(helper.plan())
                helper = None
            run.cores = cores - bool(helper and step.share < tuning.LONG_STEP)
            step.run(run, part)
        if helper and not best.is_optimal():
            best.offer(helper.plan())
        best.offer(as_the_rule_method)
        steps.compact(run, budget)


def _could_finish(policy: Policy, shop: Shops, budget: Budget) -> bool:
    needed = budget.pace(shop.device).seconds(tuning.POLICY_CALLS * shop.n_operations, 0)
    return budget.iterations is not None or needs_parallel_decoding(policy, shop) or needed < budget.seconds


def _kept_for_compacting(run: Run, budget: Budget) -> float:
    """Seconds. It takes about as long as the rules did, and runs only if nothing ends up late: unlikely if most is.

    A counted run keeps none, as the clock must not size its work.
    """
    may_compact = budget.iterations is None and run.best.share_late < 0.5 and not run.best.shop.intensity
    return min(run.pass_seconds, tuning.LEAST_SLICE * budget.seconds) * may_compact


def _turns(chosen: list[Step], best: Incumbent, budget: Budget) -> Iterator[tuple[Step, Budget]]:
    """Each step once, in order. Then, while there is time, the one that last gained most in a second."""
    queue, rates = list(chosen), dict[Step, float]()
    while not (budget.expired() or best.is_optimal()):
        if not queue and (
            budget.iterations is not None or not rates or budget.left < tuning.LAST_SLICE * budget.seconds
        ):
            return
        step = queue.pop(0) if queue else max(rates, key=lambda one: rates[one])
        is_last = not queue and budget.iterations is None and budget.left < tuning.LEAST_SLICE * budget.seconds
        before, part = best.value, budget.part(1.0 if is_last else step.share)
        yield step, part
        rates.pop(step, None)
        if step.repeats and (best.value < before or part.elapsed > part.seconds / 2):  # else it has no more to do
            rates[step] = (before - best.value) / part.elapsed
