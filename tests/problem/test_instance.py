import pytest

from prolns import InputError, Instance, Job, Machine, Option


@pytest.mark.parametrize(
    "options",
    [
        (),
        (Option(2, 1),),
        (Option(0, -1),),
        (Option(0, float("nan")),),
        (Option(0, 1), Option(0, 2)),
        (Option(0.5, 1),),
    ],
)
def test_an_impossible_operation_is_refused_with_its_place(options):
    with pytest.raises(InputError, match="job 0, operation 0"):
        Instance((Machine(1, 1),) * 2, (Job(0, (options,)),))
