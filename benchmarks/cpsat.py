"""OR-Tools CP-SAT beside `full`, on the same cores and with the same time. Needs the `peers` extra."""

import argparse

import torch
from ortools.sat.python import cp_model

import prolns
from benchmarks.common import compare, default_limit, public_shops
from prolns.problem.feasibility import check
from prolns.problem.metrics import measure
from prolns.problem.objective import default_objective
from prolns.problem.schedule import Entry


def cpsat(shop, seconds, width=6):
    """Started from our rule's schedule, with each operation's `width` cleanest machines and the rule's own.

    The clock starts once the model is built, which favours CP-SAT. Minutes must be whole.
    """
    objective, rule, model = default_objective(shop), prolns.solve(shop, method="rule"), cp_model.CpModel()
    hints, horizon = iter(rule.schedule), int(2 * rule.makespan)
    intervals, choices, terms = [[] for _ in shop.machines], [], []
    for j, job in enumerate(shop.jobs):
        ready = 0
        for o, options in enumerate(job.operations):
            hint, start, end = next(hints), model.new_int_var(0, horizon, ""), model.new_int_var(0, horizon, "")
            carbon = {m: minutes * (shop.machines[m].power_kw * shop.intensities[m] / 60) for m, minutes in options}
            kept = {hint.machine, *sorted(carbon, key=carbon.get)[:width]}
            used = {option: model.new_bool_var("") for option in options if option.machine in kept}
            for (machine, minutes), chosen in used.items():
                intervals[machine].append(model.new_optional_fixed_size_interval_var(start, minutes, chosen, ""))
                terms.append(objective(carbon[machine], 0) * chosen)
                choices.append((j, o, machine, start, end, chosen))
                model.add_hint(chosen, machine == hint.machine)
            model.add_exactly_one(used.values())
            model.add(end == start + sum(option.minutes * chosen for option, chosen in used.items()))
            model.add(start >= ready)
            model.add_hint(start, int(hint.start))
            model.add_hint(end, int(hint.end))
            ready = end
        late, due = model.new_int_var(0, 100 * horizon, ""), round(100 * job.due)  # hundredths of a minute
        model.add(late >= 100 * ready - due)
        model.add_hint(late, max(0, 100 * int(hint.end) - due))
        terms.append(objective(0, shop.tardiness_rate / 100) * late)
    for on_machine in intervals:
        model.add_no_overlap(on_machine)
    model.minimize(1e4 * sum(terms))

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, torch.get_num_threads()
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return rule.objective
    rows = [(*row[:3], solver.value(row[3]), solver.value(row[4])) for row in choices if solver.value(row[5])]
    schedule = tuple(Entry(*row) for row in rows)
    check(shop, schedule)
    figures = measure(shop, schedule)
    return min(rule.objective, objective(figures.carbon_kg, figures.tardiness_penalty))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=["paper", "shop"], help="sets, or files under PROLNS_DATA")
    parser.add_argument("--factors", nargs="+", type=float, default=[1, 6], help="times the default limit")
    flags, methods = parser.parse_args(), {}
    for factor in flags.factors:
        methods[f"full {factor:g}x"] = lambda shop, f=factor: (
            prolns.solve(shop, time_limit=f * default_limit(shop)).objective
        )
        methods[f"CP-SAT {factor:g}x"] = lambda shop, f=factor: cpsat(shop, f * default_limit(shop))
    for shops in public_shops(flags.sets).values():
        compare(shops, methods)
