"""The five methods: `full`, and the four that build one schedule and may improve it by large neighbourhood search."""

from dataclasses import replace
from typing import Any

import torch

from prolns.baselines.rules import rule_names, rule_plans
from prolns.lns.paper import paper_lns
from prolns.policies.parallel_decoding import needs_parallel_decoding
from prolns.solver.construction import finished, is_whole, policy_plans
from prolns.solver.run import Run
from prolns.solver.searches import adaptive_lns, retiming
from prolns.solver.tie_breaking import improve_with_ties
from prolns.support.clock import Limit
from prolns.support.errors import InputError

LNS_SHARE = 0.97  # of the time that is left; the last round may run over
BEFORE_RETIMING = 0.8  # of that, where waiting may pay


def run_method(run: Run, limit: Limit) -> dict[str, Any] | None:
    """Improve the run's incumbent. Return the result's fields that say how, if the trace does not say it all."""
    method = improve_with_ties if run.options.method == "full" else _from_one_schedule
    if not run.options.has_own_operators:
        return method(run, limit)
    original = run.best.shop
    run.best.shop = lent = original.map(torch.clone)
    how = method(run, limit)
    if changed := [name for name, x in vars(original).items() if torch.is_tensor(x) and not x.equal(vars(lent)[name])]:
        raise InputError(f"an operator changed shop.{changed[0]} in place; it must work on a copy")
    return how


def _from_one_schedule(run: Run, limit: Limit) -> dict[str, Any]:
    best, method = run.best, run.options.method
    with run.trace.stage("rules" if method == "rule" else "policy"):
        begun = rule_plans(best.shop, limit) if method == "rule" else policy_plans(run, limit, run.options.seed)
        winner = best.offer(finished(best.shop, begun, limit))
    own = limit.share_of_time(LNS_SHARE)
    if method == "paper":
        with run.trace.stage("lns"):
            best.offer(paper_lns(best.shop, best.plan, own))
    if method == "lns":
        with run.trace.stage("lns") as entry:
            plan, statistics = adaptive_lns(run, own if best.exact.is_regular else own.share(BEFORE_RETIMING))
            best.offer(plan)
            entry |= statistics
    if method != "paper":
        with run.trace.stage("retiming"):
            best.offer(retiming(run, limit))
    how = {"decoding": rule_names(best.shop)[winner] if method == "rule" else _decoding(run)}
    if not is_whole(best.shop, begun):
        how["note"] = f"the {method} method had no time to finish; a quick rule did the rest"
    return how


def _decoding(run: Run) -> str:
    """Say how the policy builds its schedule. Parallel decoding has no beam, and always allows every move."""
    assert run.policy
    decoding = run.options.decoding(run.policy)
    if needs_parallel_decoding(run.policy, run.best.shop):
        return f"{replace(decoding, beam=None, moves='all')}, decoded in parallel"
    return str(decoding)
