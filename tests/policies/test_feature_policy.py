from dataclasses import replace

import pytest

import prolns
from prolns import Option
from prolns.policies.decoding import construct
from prolns.policies.features import table
from prolns.policies.registry import make_policy
from prolns.problem.generators import flow_shop
from tests import truth
from tests.networks import greedy_value, shipped, tie_free_shop


def test_the_scorer_ignores_numbering_and_the_unit_of_time():
    shop, scorer = tie_free_shop(), shipped("scorer")

    def changed(options):
        return tuple(Option(4 - machine, 60 * minutes) for machine, minutes in reversed(options))

    jobs = [replace(job, due=60 * job.due, operations=tuple(map(changed, job.operations))) for job in shop.jobs]
    other = replace(shop, machines=shop.machines[::-1], jobs=tuple(jobs[::-1]))
    assert greedy_value(scorer, other) == pytest.approx(greedy_value(scorer, shop))


def test_one_checkpoint_trades_carbon_for_tardiness():
    instance, scorer = flow_shop(30, 15, seed=2), shipped("scorer")
    plans = [construct(scorer, truth.tensors(instance, weight).on("cpu")) for weight in (0.1, 0.5, 0.9)]
    schedules = [truth.play(instance, truth.moves_of(instance, plan)) for plan in plans]
    carbon, penalty = zip(*(truth.carbon_and_penalty(instance, rows) for rows in schedules), strict=True)
    assert carbon[0] > carbon[1] > carbon[2]
    assert penalty[0] < penalty[2]


def test_a_new_feature_is_one_line_and_breaks_no_checkpoint(monkeypatch, tmp_path):
    before = make_policy("scorer").eval()
    path = prolns.save_policy(before, tmp_path / "x.pt")
    monkeypatch.setitem(table.CANDIDATE, "end", (1, lambda s, c: c.end - s.now))
    assert make_policy("scorer").actor[0].in_features == before.actor[0].in_features + 1
    assert greedy_value(prolns.load_policy(path), tie_free_shop()) == greedy_value(before, tie_free_shop())
