import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import prolns
from prolns.cli import evaluate, train
from prolns.cli.command import parse
from prolns.policies.checkpoint import load
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [code for page in pages for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for name in ("instances", "examples", "checkpoints"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("checkout", "no_pictures")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks("python", [page])], ids=lambda page: page.name)
def test_the_python_examples_run(page):
    """They hold their own assertions."""
    names = {"__name__": "docs"}
    for code in blocks("python", [page]):
        exec(code, names)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_the_examples_use_public_names_only(example):
    text = example.read_text()
    assert not re.search(r"(from|import) prolns\.", text)
    assert set(re.findall(r"\bprolns\.(\w+)", text)) <= set(prolns.__all__)


def test_every_public_name_loads():
    assert [name for name in prolns.__all__ if getattr(prolns, name) is None] == []


def commands_of(page):
    """Those that need neither a launcher, an idle machine nor a download."""
    lines = (line for code in blocks("sh", [page]) for line in code.replace("\\\n", " ").splitlines())
    commands = [shlex.split(line, comments=True) for line in lines if "PROLNS_DATA" not in line]
    return [words for words in commands if words[0] == "rm" or words[1:2] in (["train.py"], ["evaluate.py"])]


@pytest.mark.usefixtures("checkout", "no_pictures")
@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page)], ids=lambda page: page.name)
def test_the_commands_run_and_a_training_can_be_repeated(page):
    for _, script, *flags in commands_of(page) * (2 if "--out runs" in page.read_text() else 1):
        if script == "train.py":
            brief = [] if "--resume" in flags else ["--n-steps", "2", "--n-envs", "4", "--shops", "sd2:3x2"]
            brief += ["--n-envs", "8", "--stream-length", "16", "--pool-size", "2"] * ("--online" in flags)
            assert train.main([*flags, *brief, "--total-timesteps", "8"]) == 0
        elif script != "evaluate.py":
            shutil.rmtree(flags[0], ignore_errors=True)
        elif "--suite" not in flags:
            brief = ["--simulate", "2"] if "--simulate" in flags else []
            assert evaluate.main([*flags, *brief, "--iterations", "1", "--bound", "0", "--no-plots"]) == 0
        else:
            assert parse(flags).task.suite  # `test_the_researchers_tutorial` runs one


def test_the_json_example_reads(tmp_path):
    (tmp_path / "example").write_text(blocks("json")[0])
    assert prolns.read(tmp_path / "example").jobs[0].name == "axle"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "checkpoints/README.md"], ids=lambda page: page.name)
def test_links_lead_to_files_that_define_what_they_name(page):
    for label, target, anchor in re.findall(r"\[([^\]]*)\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], anchor
        if label.startswith("`") and target.endswith(".py"):
            assert re.search(rf"^(def |class )?{label.strip('`')}\b", path.read_text(), re.M), label


def test_the_students_tour_shows_what_breaks(capsys):
    tour = runpy.run_path(str(ROOT / "examples/ppo_tour.py"))
    tour["one_iteration"]()
    figures = tour["switch_off"]()
    assert figures["no advantages"][0] > 1.2 * figures["PPO as it is"][0]
    assert figures["no clipping"][1] > 2 * figures["PPO as it is"][1]
    for line in capsys.readouterr().out.splitlines():
        assert re.sub(r"^ *\d+%", "", line[:20]).rstrip() in (ROOT / "docs/ppo.md").read_text()


def test_the_researchers_tutorial_runs_on_a_copy(tmp_path):
    for name in ("prolns", "examples", "checkpoints", "train.py", "evaluate.py"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    before, after = (line[1:] for line in blocks("diff")[0].splitlines())
    network = tmp_path / "examples/graph_net.py"
    assert before in network.read_text()
    network.write_text(network.read_text().replace(before, after))
    *_, training, comparing = map(shlex.join, commands_of(ROOT / "docs/policies.md"))
    brief = "--total-timesteps 1 --n-steps 8 --shops sd2:3x2"
    commands = [f"{training} {brief}", f"{comparing} --every 1000"]
    for command in commands if os.environ.get("PROLNS_DATA") else commands[:1]:
        done = subprocess.run([sys.executable, *shlex.split(command)[1:]], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert load(tmp_path / "runs/mine/last.pt")["weights"]["move.weight"].shape[0] == 48
    assert "DANIEL" in done.stdout or not os.environ.get("PROLNS_DATA")
