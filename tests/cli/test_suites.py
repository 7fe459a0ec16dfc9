import csv
import shutil
from pathlib import Path

import pytest

import prolns
from prolns.report.published import SUITES
from tests.cli.inputs import QUICK
from tests.conftest import ROOT


def table(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def test_the_paper_suite_prints_the_papers_rows_beside_ours(evaluate, public_data):
    status, output, _ = evaluate("--suite", "paper", *QUICK)
    assert (status, output.count("\n  paper "), "1499.46" in output) == (0, 15, True)
    assert prolns.read_result("results/med04_5.json").baselines == prolns.Baselines(2005.0144, 2878.902)


def test_a_suite_has_best_known_values_and_no_column_of_zeros(evaluate, public_data):
    assert evaluate("--suite", "mk", "--every", 5, "--method", "policy", "--no-plots")[0] == 0
    first, _, mean = table("results/mk.csv")
    assert (first["Best known"], first["How"], mean["Instance"]) == ("40", "greedy, all moves", "mean")
    assert float(first["Above best known (%)"]) == pytest.approx(100 * (float(first["Makespan (min)"]) / 40 - 1))
    assert "Proven gap (%)" in first and "Carbon (kg)" not in first


def test_compare_writes_each_method_with_its_action_space_beside_its_peers(evaluate, public_data, monkeypatch):
    monkeypatch.setattr("prolns.cli.suites.SUITES", {name: SUITES[name] for name in ("mk", "paper")})
    for _ in range(2):
        status, output, _ = evaluate("--suite", "compare", "--every", 1000, "--beam", 2, "--moves", "non-delay")
    assert (status, "IEEE TNNLS" in output) == (0, True)
    rows = [(row["Method"], row["How"]) for row in table("results/compare.csv") if row["Set"] == "mk"]
    assert {("scorer.pt", "beam of 2, non-delay moves"), ("ReSched", "greedy, all moves; over the whole set")} < set(
        rows
    )
    assert sorted(path.name for path in Path("results").iterdir()) == ["compare.csv", "compare.tex", "earlier"]


def test_a_folder_brings_its_own_best_known_values_and_its_names_stay_text(evaluate):
    Path("shops").mkdir()
    shutil.copy(ROOT / "instances/times-only.fjs", "shops/[a]_100%.fjs")
    Path("shops/best-known.csv").write_text("file;makespan\n[a]_100%.fjs;10,5\n")
    assert evaluate("shops", "--objective", "makespan", "--method", "rule", "--no-plots")[0] == 0
    assert table("results/table.csv")[0]["Best known"] == "10.5"
    assert r"{}[a]\_100\%" in Path("results/table.tex").read_text()


@pytest.mark.parametrize("text", ["N;10,5", "N\t10,5\r\n", "N,10.5", 'file;best, known\n"N";"10,5"'])
def test_best_known_values_are_read_with_any_delimiter(evaluate, text):
    Path("known.csv").write_text(text.replace("N", "times-only"))
    flags = "--objective", "makespan", "--method", "rule", "--no-plots", "--best-known", "known.csv"
    assert evaluate(ROOT / "instances/times-only.fjs", *flags)[0] == 0
    assert table("results/table.csv")[0]["Best known"] == "10.5"


@pytest.mark.parametrize(("text", "cause"), [("a,1\nb,x", "line 2"), ("a,1,2", "line 1"), ("a,1", "names none")])
def test_a_bad_table_of_best_known_values_is_refused(evaluate, text, cause):
    Path("known.csv").write_text(text)
    status, _, errors = evaluate("--best-known", "known.csv")
    assert (status, cause in errors, "known.csv" in errors) == (2, True, True)


@pytest.mark.parametrize(
    ("title", "value", "objective", "is_compared"),
    [
        ("makespan", 1, "weighted", False),
        ("weighted", 60, "makespan", False),
        ("best", 60, "weighted", False),
        ("best", 0.6, "makespan", False),
        ("best", 60, "makespan", True),
        ("weighted", 60, "weighted", True),
    ],
)
def test_best_known_values_are_compared_with_their_own_objective_only(evaluate, title, value, objective, is_compared):
    Path("a.fjs").write_text("2 2\n2 1 1 30 1 2 20\n2 1 2 40 1 1 10\n")
    Path("known.csv").write_text(f"file,{title}\na.fjs,{value}\n")
    _, output, _ = evaluate("a.fjs", "--best-known", "known.csv", "--objective", objective, *QUICK)
    assert ("Above best known" in output, "another objective" not in output) == (is_compared, is_compared)


def test_the_online_suite_writes_a_table_with_each_checkpoint(evaluate):
    for name in "ab":
        shutil.copy(ROOT / "checkpoints/online.pt", f"{name}.pt")
    brief = "--streams", 2, "--stream-jobs", 10
    assert evaluate("--suite", "online", *brief, "--checkpoint", "a.pt", "--checkpoint", "b.pt")[0] == 0
    assert all(name in Path("results/online.csv").read_text() for name in ("a.pt", "b.pt", "ATC"))
