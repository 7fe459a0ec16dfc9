"""The five methods: `full`, and the four that build one schedule and may improve it by large neighbourhood search."""

from dataclasses import replace

import torch

from prolns.baselines.rules import rule_plans
from prolns.lns.destroy_repair import DESTROY, REPAIR
from prolns.lns.loop import Metropolis, RouletteWheel, search
from prolns.lns.paper import paper_lns
from prolns.lns.state import DestroyRepair, Repair, State
from prolns.policies.repair import PolicyRepair
from prolns.problem.plan import Plan
from prolns.solver.construction import finished, is_whole, policy_plans
from prolns.solver.options import Options
from prolns.solver.run import Run
from prolns.solver.searches import retiming
from prolns.solver.tie_breaking import improve_with_ties
from prolns.support.clock import Limit
from prolns.support.errors import InputError

LNS_SHARE = 0.97  # of the time that is left; the last round may run over
BEFORE_RETIMING = 0.8  # of that, if there is a grid


def run_method(run: Run, options: Options, limit: Limit) -> str | None:
    """Improve the run's incumbent. Return a note if the method could not do all its work."""
    if not options.has_own_operators:
        return _run_method(run, options, limit)
    original = run.best.shop
    run.best.shop = lent = original.map(torch.clone)
    note = _run_method(run, options, limit)
    if changed := [name for name, x in vars(original).items() if torch.is_tensor(x) and not x.equal(vars(lent)[name])]:
        raise InputError(f"an operator changed shop.{changed[0]} in place; it must work on a copy")
    return note


def _run_method(run: Run, options: Options, limit: Limit) -> str | None:
    if options.method == "full":
        improve_with_ties(run, limit)
        return None
    best = run.best
    with run.trace.stage("rules" if options.method == "rule" else "policy"):
        begun = rule_plans(best.shop, limit) if options.method == "rule" else policy_plans(run, limit, options.seed)
        best.offer(finished(best.shop, begun, limit))
    if options.method in ("paper", "lns"):
        with run.trace.stage("lns"):
            own = limit.share_of_time(LNS_SHARE)
            if options.method == "paper":
                best.offer(paper_lns(best.shop, best.plan, own))
            else:
                best.offer(_lns(run, options, own))
    if options.method != "paper":
        with run.trace.stage("retiming"):
            best.offer(retiming(run, limit))
    if not is_whole(best.shop, begun):
        return f"the {options.method} method had no time to finish; a quick rule did the rest"
    return None


def _lns(run: Run, options: Options, limit: Limit) -> Plan:
    """Improve the best plan by adaptive LNS, with every pair of a destroy and a repair operator."""
    assert run.policy
    best = run.best
    named: dict[str, Repair] = REPAIR | {"policy": PolicyRepair(run.policy)}
    destroys = [DESTROY[one] if isinstance(one, str) else one for one in options.destroy or DESTROY]
    repairs = [named[one] if isinstance(one, str) else one for one in options.repair or REPAIR]
    operators = [DestroyRepair(destroy, repair) for destroy in destroys for repair in repairs]

    if best.exact.intensity:
        limit = limit.share(BEFORE_RETIMING)
    parameters = run.parameters.lns
    start = replace(State.of(best.shop, best.plan), count=parameters.candidates, stop=limit)
    selection = RouletteWheel(len(operators), options.seed)
    unit = float(best.shop.typical_cost)
    acceptance = Metropolis(unit * parameters.hot, unit * parameters.cold)
    generator = torch.Generator(best.shop.device).manual_seed(options.seed)
    return search(
        start, operators, selection, acceptance, limit, generator, lambda new: best.is_enough(new.objective)
    ).plan
