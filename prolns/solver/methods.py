"""The five methods. Each improves a run's incumbent, and returns a note if it could not do all its work."""

from prolns.baselines.rules import rule_plans
from prolns.lns.destroy import DESTROY
from prolns.lns.paper import paper_lns
from prolns.lns.repair import REPAIR
from prolns.lns.state import Repair, destroy_and_repair
from prolns.policies.repair import PolicyRepair
from prolns.problem.plan import Plan
from prolns.solver.construction import finished, is_whole, policy_plans
from prolns.solver.options import Options
from prolns.solver.run import Run
from prolns.solver.searches import retiming
from prolns.solver.tie_breaking import improve_with_ties
from prolns.support.clock import Limit

LNS_SHARE = 0.97  # of the time that is left; the last round may run over


def run_method(run: Run, options: Options, limit: Limit) -> str | None:
    if options.method == "full":
        improve_with_ties(run, limit)
        return None
    best = run.best
    with run.trace.stage("rules" if options.method == "rule" else "policy"):
        begun = rule_plans(best.shop, limit) if options.method == "rule" else policy_plans(run, limit, options.seed)
        best.offer(finished(best.shop, begun, limit))
    if options.method in ("paper", "lns"):
        with run.trace.stage("lns"):
            best.offer(_lns(run, options, limit.share_of_time(LNS_SHARE)))
    if options.method != "paper" and best.exact.intensity:
        with run.trace.stage("retiming"):
            best.offer(retiming(run, limit))
    if not is_whole(best.shop, begun):
        return f"the {options.method} method had no time to finish; a quick rule did the rest"
    return None


def _lns(run: Run, options: Options, limit: Limit) -> Plan:
    best = run.best
    if options.method == "paper":
        return paper_lns(best.shop, best.best_plan(), limit)
    assert run.policy
    named: dict[str, Repair] = REPAIR | {"policy": PolicyRepair(run.policy)}
    destroys = [DESTROY[one] if isinstance(one, str) else one for one in options.destroy or DESTROY]
    repairs = [named[one] if isinstance(one, str) else one for one in options.repair or REPAIR]
    parameters = run.parameters.lns
    limit = limit.share(0.8) if best.exact.intensity else limit  # the retiming needs some time too
    return destroy_and_repair(
        best.shop, best.best_plan(), destroys, repairs, parameters, limit, options.seed, best.hear
    )
