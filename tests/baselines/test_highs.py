from prolns.baselines import highs


def test_a_model_error_is_not_read_as_infeasible():
    arguments = {"c": [1.0, 1.0], "integrality": [1, 1], "bounds": (0, 1), "constraints": [([[1e18, 1.0]], 1, 2)]}
    assert highs.run(arguments, 5)[0] != highs.INFEASIBLE
    assert highs.run(arguments | {"constraints": [([[1.0, 1.0]], 3, 4)]}, 5)[0] == highs.INFEASIBLE
