import pytest

import prolns
from prolns.policies.paper_mlp import JOBS, MACHINES
from prolns.policies.registry import make_policy
from tests import truth


def test_the_papers_state_and_mask():
    """Job 1 holds machine 0 until minute 5, and is finished. Job 0, due at 10, has 4 or 8 minutes to go, and then 3."""
    env = prolns.Env(truth.two_jobs())
    env.step(1, 0)
    policy = make_policy("mlp")
    observation = policy.observe(env.state, policy.prepare(env.state.shops))
    expected = (  # each is padded with zeros, and times are divided by the number of operations
        ([1], JOBS),  # which jobs are open
        ([5 / 3], MACHINES),  # when each machine is free
        ([(5 + 4) / 3, (0 + 8) / 3], JOBS * MACHINES),  # when each move would end
        ([(4 + 3) / 3], JOBS),  # each job's least work
        ([(10 - 0 - 7) / 3], JOBS),  # its slack, from when the first machine is free
    )
    padded = [value for values, size in expected for value in values + [0] * (size - len(values))]
    assert observation.features["state"][0].tolist() == pytest.approx(padded)
    assert observation.mask[0].nonzero().flatten().tolist() == [0, 1]
