from dataclasses import replace
from datetime import datetime

import pytest

import prolns
from prolns import InputError
from prolns.formats.reader import read_actuals, read_schedule
from prolns.report.lists import schedule_list
from prolns.report.tables import write_csv
from tests import truth
from tests.formats.samples import AWKWARD_NAMES, LINE, START


@pytest.mark.parametrize("seed", range(3))
def test_a_written_schedule_reads_back_whatever_its_names(tmp_path, seed):
    shop = truth.odd_shop(seed, jobs=len(AWKWARD_NAMES), plant=True)
    jobs = tuple(replace(job, name=name) for job, name in zip(shop.jobs, AWKWARD_NAMES, strict=True))
    shop = replace(shop, jobs=jobs, start=datetime(2026, 3, 2, 6) if seed else None)
    result = prolns.solve(shop, method="rule", iterations=1)
    write_csv(tmp_path / "plan", schedule_list(shop, result))
    assert read_schedule(shop, tmp_path / "plan")[0] == result.schedule


def test_a_name_that_is_not_in_the_instance_is_refused_by_line(read, tmp_path):
    (tmp_path / "plan").write_text("job,operation,machine,start,end\nAxle,turn,Mill,0,20\n")
    with pytest.raises(InputError, match="line 2: machine 'Mill' is not in the instance"):
        read_schedule(read(LINE), tmp_path / "plan")


def test_actuals_may_still_run_and_may_be_of_a_job_that_has_left(read, tmp_path):
    (tmp_path / "done").write_text("Job;Step;Machine;Start;End\nCog;turn;Lathe;06.05.2026 06:30;\nOld;x;Press;0;20\n")
    assert read_actuals(read(LINE, start=START), tmp_path / "done") == [(1, 0, 0, 30, None), (-1, -1, 1, 0, 20)]
