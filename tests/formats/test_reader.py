import subprocess
import sys

import pytest

import prolns
from prolns import Downtime, InputError
from prolns.formats.reader import find_instances, read_best_known
from tests.conftest import ROOT
from tests.formats.samples import FJSP, SHOP


def test_a_file_of_no_known_format_is_refused(refusal):
    assert refusal("hello").startswith("is neither JSON")


def test_the_files_of_flags_go_with_benchmark_text_too(read):
    shop = read(FJSP, downtime="machine,start,end\n1,10,20\n", pauses=True)
    assert [(one.downtime, one.pauses) for one in shop.machines] == [((), True), ((Downtime(10, 20),), True)]


def test_a_fault_in_the_file_of_a_flag_names_that_file(refusal):
    message = refusal(SHOP, downtime="machine,start,end\nMill,1,2\n")
    assert message.startswith("downtime.any: line 2: the shop has no machine 'Mill'")


def test_a_column_cannot_be_mapped_to_an_unknown_role(read):
    with pytest.raises(InputError, match="--column must map a title to a role"):
        read(SHOP, column={"due": "whenever"})


def test_a_folder_stands_for_its_files_less_documents_and_earlier_results(tmp_path):
    for name in ("a.csv", "README.md", ".hidden", "sub/b.txt", "results/a.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert find_instances(tmp_path, tmp_path / "results") == [tmp_path / "a.csv", tmp_path / "sub/b.txt"]


def test_the_shipped_examples_read():
    assert all(prolns.read(path).jobs for path in find_instances(ROOT / "instances"))


def test_a_mapping_in_a_folder_stands_for_the_files_that_it_names():
    week = ROOT / "examples/week"
    assert find_instances(week) == [week / "breakdown.csv", week / "week.toml"]


def test_reading_json_loads_no_library_for_workbooks():
    code = (
        "import sys, prolns; prolns.read('instances/job-shop.json'); print({'openpyxl', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(("text", "title"), [("instance,makespan\na.fjs,10.5\n", "makespan"), ("a.fjs;10,5\n", "")])
def test_best_known_values_are_read_with_or_without_titles(tmp_path, text, title):
    (tmp_path / "best.csv").write_text(text)
    assert read_best_known(tmp_path / "best.csv") == (title, {"a.fjs": 10.5})
