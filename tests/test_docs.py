import re
import shutil

import pytest

import prolns
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [code for page in PAGES for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)]


def test_the_python_examples_run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    assert len(blocks("python")) >= 3
    for code in blocks("python"):
        exec(code, {})


def test_the_json_example_reads(tmp_path):
    (tmp_path / "example").write_text(blocks("json")[0])
    assert prolns.read(tmp_path / "example").jobs[0].name == "axle"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_that_define_what_they_name(page):
    for label, target in re.findall(r"\[([^\]]*)\]\((?!http)([^)#]+)[^)]*\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if label.startswith("`") and target.endswith(".py"):
            assert re.search(rf"^(def |class )?{label.strip('`')}\b", (page.parent / target).read_text(), re.M), label
