import runpy

from tests import truth
from tests.conftest import ROOT


def test_replanning_ends_with_a_feasible_schedule_of_all_jobs():
    example = runpy.run_path(str(ROOT / "examples/replanning.py"))
    shop = example["arriving_shop"](gap=8)
    truth.assert_feasible(shop, example["replan"](shop, method="rule").schedule)
