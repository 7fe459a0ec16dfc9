import pytest
import torch

from prolns.problem.plan import objective_of, plan_from_times
from tests import truth


@pytest.mark.parametrize("seed", range(50))
def test_the_decoder_agrees_with_plain_python(seed):
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 6, 4, 4)
    shop, rng = truth.tensors(instance, 0.3), torch.Generator().manual_seed(seed)
    time, choice = torch.rand(2, 4, shop.n_operations, generator=rng)
    plan = plan_from_times(shop, time, (choice * shop.allowed.sum(1)).long())
    for row, value in enumerate(objective_of(shop, plan).tolist()):
        rows = truth.play(instance, truth.moves_of(instance, plan, row))
        assert value == pytest.approx(truth.value(instance, rows, 0.3))
        assert list(truth.scheduled(instance, plan, row)) == [pytest.approx(one) for one in sorted(rows)]
