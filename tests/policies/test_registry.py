import pickle

import pytest

from prolns.policies.registry import make_policy
from tests import truth
from tests.conftest import ROOT
from tests.networks import greedy_value


@pytest.mark.parametrize("name", ["shared", "graph", f"{ROOT}/examples/my_net.py:MyNet"])
def test_a_network_of_any_width_can_be_pickled(name):
    network = make_policy(name, {"width": 6})
    copy = pickle.loads(pickle.dumps(network))
    assert (type(copy), copy.width) == (type(network), 6)
    assert greedy_value(copy.eval(), truth.two_jobs()) == greedy_value(network.eval(), truth.two_jobs())
