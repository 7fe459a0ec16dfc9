import re

import pytest

import prolns
from tests.formats.samples import CLASSIC, FJSP, ROUTES, TAILLARD

CLASSIC_AS_FJSP = "2 3\n3 1 1 5 1 0 6 1 2 7\n3 1 2 1 1 1 4 1 0 3\n"


@pytest.mark.parametrize(
    "text",
    [
        FJSP,
        "2\t2\t1.33\n\n2 2 1 25 2 37 1 2 4\n\t1 1 1 12.5",
        "# job, operation, machine, minutes\n2 2 7 # mean\n2 2 0 25 1 37\n  1 1 4 1\n1 0 12,5\n",
    ],
)
def test_every_dialect_of_fjsp_text_gives_its_routes(read, text):
    assert [job.operations for job in read(text).jobs] == ROUTES


@pytest.mark.parametrize(
    "text",
    [
        CLASSIC,
        "2 3\n" + TAILLARD.format(""),
        "Nb of jobs, Nb of Machines, Time seed, Machine seed, Upper bound, Lower bound\n2 3 8 9 20 18\nTimes\n"
        + TAILLARD.format("Machines\n"),
        f" ++++++++\n instance two\n ++++++++\n A 2x3 shop (Table 4)\n{CLASSIC} ++++++++\n",
        CLASSIC.replace(" 7\n", " 7 -1 -1\n"),
        "2 3\n# routes\n1 0 2\n2 1 0\n# times\n5 6 7\n1 4 3\n",
        "2 3\nMachine sequence:\n2 1 3\n3 2 1\nProcessing times:\n5 6 7\n1 4 3\n",
    ],
)
def test_every_layout_of_a_job_shop_gives_the_same_shop(read, text):
    assert read(text) == read(CLASSIC_AS_FJSP)


def test_jobs_may_be_of_unequal_length(read):
    assert read("2 2\n0 5\n1 4 0 2 1 3\n") == read("2 2\n1 1 0 5\n3 1 1 4 1 0 2 1 1 3\n")


def test_taillards_flow_shop_has_a_line_for_each_machine(read):
    flow = "number of jobs, number of machines :\n3 2\nprocessing times :\n5 6 7\n1 4 3\n"
    assert read(flow) == read("3 2\n0 5 1 1\n0 6 1 4\n0 7 1 3\n")


def test_a_file_that_fits_two_layouts_needs_a_flag(read, refusal):
    text = "1 4\n1 3 2 9\n3 4 1 2\n"  # one operation with three options, or four operations
    assert "choose with --layout" in refusal(text)
    assert [len(read(text, layout=layout).operations) for layout in ("fjsp", "taillard")] == [1, 4]


def test_machines_that_count_from_1_keep_their_numbers(read):
    shop = read("1 2\n1 2 1 5 2 6\n")
    assert [shop.machine_name(m) for m in (0, 1)] == ["1", "2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FJSP[:-6], "job 1: the file ends"),
        (FJSP + "7", "numbers are left over"),
        (FJSP + "1 2 3\n" * 6, "left over.*setup matrices"),
        ("3 2 2\n0 2\n1 2\n1 0 5\n1 1 5\n2 0 1 1 1\n", "assembly graph"),
        (FJSP.replace("37", "nan"), "line 2: 'nan' is not a number"),
        (FJSP.replace("37", "-37"), "job 0, operation 0: minutes must be a number from 0"),
        (FJSP.replace("1 1 4", "1 2 4"), "job 0, operation 1: machine 2 is out of range"),
        (FJSP.replace("1 1 4", "0"), "job 0: a number of .*not 0"),
        ("2 2\n0 5 1 6\n1 5 0", "job 1: .*cut"),
        ("999999999 5\n", "limit of 200,000 operations"),
        ("1 999999999\n", "limit of 10,000 machines"),
        ("1 1\n999999999", "job 0: .*cut"),
    ],
)
def test_bad_text_is_refused_by_place_and_cause(refusal, text, message):
    assert re.search(message, refusal(text))


def test_every_public_file_reads_as_its_numbers_say(public_data):
    for path in sorted(public_data.rglob("*.txt")):
        shop = prolns.read(path)
        numbers = [len(shop.jobs), len(shop.machines)]
        for job in shop.jobs:
            numbers.append(len(job.operations))
            for options in job.operations:
                numbers += [len(options), *(number for option in options for number in option)]
        assert numbers == [int(word) for word in path.read_text().split()], path
