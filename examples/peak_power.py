"""Change the objective, train for it, and compare: python examples/peak_power.py [STEPS]

The plant pays for its carbon, for late jobs, and for the highest power that it ever draws.
"""

import sys
from dataclasses import replace
from statistics import mean

import prolns


def peak_kw(shop, times):
    """Return the highest load of each schedule, [B]. The load only rises when an operation starts."""
    moment = times.start[:, :, None] + 1e-3  # [B, N, 1] just after each start, clear of rounding
    is_running = (times.start[:, None] < moment) & (moment < times.end[:, None])  # [B, N, N]
    return (is_running * shop.machine_extra["kw"][times.machine][:, None]).sum(2).amax(1)


objective = prolns.Carbon() + prolns.Tardiness() + 3 * prolns.ScheduleCost(peak_kw, least=0)


def metered_shop(seed):
    [shop] = prolns.generate("speeds:6x4", 1, seed)
    return replace(shop, machines=[replace(one, extra={"kw": one.power_kw}) for one in shop.machines])


def main(steps=120_000, n_shops=20):
    settings = {"n_steps": 32, "learning_rate": 4e-3, "total_timesteps": steps, "anneal_timesteps": steps}
    trained = prolns.train(policy="graph", shops=metered_shop, objective=objective, **settings)
    unseen = [metered_shop(2**31 + number) for number in range(n_shops)]
    methods = {
        "best rule": {"method": "rule"},
        "network, greedy": {"method": "policy", "checkpoint": trained},
        "network, 16 samples": {"method": "policy", "checkpoint": trained, "samples": 16},
        "full": {"method": "full", "iterations": 15},
    }
    for method, options in methods.items():
        results = [prolns.solve(shop, objective=objective, **options) for shop in unseen]
        terms = ", ".join(f"{name} {mean(one.terms[name] for one in results):.1f}" for name in results[0].terms)
        print(f"{method}: {mean(one.objective for one in results):.1f} ({terms})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
