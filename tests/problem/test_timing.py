"""Everything that gives operations their times, held together against plain Python on one plan."""

from random import Random

import pytest
import torch

import prolns
from prolns import lns
from prolns.lns.disjunctive_graph import LongestPaths, Nodes
from prolns.lns.population import Layout, Population
from prolns.lns.ticks import TickShop
from prolns.online.monte_carlo import follow
from prolns.online.streams import Streams
from prolns.problem.dispatch import reorder
from prolns.problem.plan import decode, ends_of, objective_of
from tests import truth
from tests.lns.plans import random_moves_and_plan


@pytest.mark.parametrize("seed", range(16))
def test_every_timer_agrees_with_plain_python(seed):
    instance = truth.odd_shop(seed, 4, 3, plant=True, calendar=seed % 4 > 0)
    moves, plan = random_moves_and_plan(instance, Random(seed))
    shop, env, rows = truth.tensors(instance), prolns.Env(instance), truth.play(instance, moves)
    starts, ends = ([row[column] for row in sorted(rows)] for column in (3, 4))
    value = truth.value(instance, rows)

    assert ends_of(shop, plan.option, decode(shop, plan))[0].tolist() == pytest.approx(ends)
    assert float(objective_of(shop, plan)) == pytest.approx(value)
    schedule = truth.scheduled(instance, plan)
    assert [entry.end for entry in schedule] == pytest.approx(ends)
    assert sum(float(env.step(*move).reward) for move in moves) == pytest.approx(-value, rel=1e-4)
    assert env.state.start[0].tolist() == pytest.approx(starts, rel=1e-4)

    def in_turn(operation, start, end):
        return 1e6 * plan.order.argsort(1).gather(1, operation).double()

    dispatched = reorder(shop, plan.option, torch.arange(shop.n_jobs), in_turn, lambda: False, None)
    assert decode(shop, dispatched)[0].tolist() == pytest.approx(starts)
    assert lns.State.of(shop, plan).objective == pytest.approx(value)

    certain = Streams(shop[None], torch.ones(1, shop.n_operations).double(), torch.zeros(1, shop.n_machines, 2))
    assert [entry.end for entry in follow(certain, schedule)[0]] == pytest.approx(ends)

    model = TickShop.around(shop.on("cpu"), plan, None)
    layout = Layout(model, Population.from_plan(model, plan))
    assert float(layout.objective()) + model.fixed_cost == pytest.approx(value, rel=2e-3)
    if shop.windows is None:  # the tabu search's longest paths
        table = Nodes(shop.on("cpu"), max(ends))
        timed = LongestPaths(table, *table.in_sequence(plan))
        assert (timed.head[0, : len(starts)] * table.tick).tolist() == pytest.approx(starts, abs=20 * table.tick)
