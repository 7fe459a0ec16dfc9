import pytest

import prolns
from prolns import Downtime, InputError
from prolns.formats.reader import find_instances
from tests.conftest import ROOT
from tests.formats.samples import FJSP, SHOP


def test_a_file_of_no_known_format_is_refused_by_its_first_word(refusal):
    assert refusal("hello").startswith("line 1: 'hello' starts neither")


def test_the_files_of_flags_go_with_benchmark_text_too(read):
    shop = read(FJSP, downtime="machine,start,end\n1,10,20\n", pauses=True)
    assert [(one.downtime, one.pauses) for one in shop.machines] == [((), True), ((Downtime(10, 20),), True)]


def test_a_fault_in_the_file_of_a_flag_names_that_file(refusal):
    assert refusal(SHOP, downtime="machine,start,end\nMill,1,2\n").endswith(
        "downtime.any: line 2: machine 'Mill' is not in the shop"
    )


def test_a_column_cannot_be_mapped_to_an_unknown_role(read):
    with pytest.raises(InputError, match="--column must map a title to one of job,"):
        read(SHOP, column={"due": "whenever"})


def test_a_folder_stands_for_its_files_less_documents_and_earlier_results(tmp_path):
    for name in ("a.csv", "README.md", ".hidden", "sub/b.txt", "results/a.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert find_instances(tmp_path, tmp_path / "results") == [tmp_path / "a.csv", tmp_path / "sub/b.txt"]


def test_the_shipped_examples_read():
    assert all(prolns.read(path).jobs for path in find_instances(ROOT / "instances"))
