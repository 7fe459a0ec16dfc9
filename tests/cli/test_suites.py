import csv
import shutil
from pathlib import Path

import pytest

import prolns
from prolns.report.published import MAKESPAN_SETS
from prolns.solver.batch import solve_all
from prolns.solver.options import Options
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
    monkeypatch.setattr("prolns.cli.suites.MAKESPAN_SETS", {"mk": MAKESPAN_SETS["mk"]})
    for _ in range(2):
        status, output, _ = evaluate("--suite", "compare", "--every", 1000, "--beam", 2, "--moves", "non-delay")
    assert (status, "IEEE TNNLS" in output) == (0, True)
    rows = [(row["Method"], row["How"]) for row in table("results/compare.csv") if row["Set"] == "mk"]
    assert {("scorer.pt", "beam of 2, non-delay moves"), ("ReSched", "greedy, all moves; over the whole set")} < set(
        rows
    )
    assert sorted(path.name for path in Path("results").iterdir()) == ["compare.csv", "compare.tex"]


def test_a_folder_brings_its_own_best_known_values_and_its_names_stay_text(evaluate):
    Path("shops").mkdir()
    shutil.copy(ROOT / "instances/times-only.fjs", "shops/[a]_100%.fjs")
    Path("shops/best-known.csv").write_text("file;makespan\n[a]_100%.fjs;10,5\n")
    assert evaluate("shops", "--objective", "makespan", "--method", "rule", "--no-plots")[0] == 0
    assert table("results/table.csv")[0]["Best known"] == "10.5"
    assert r"{}[a]\_100\%" in Path("results/table.tex").read_text()


@pytest.mark.parametrize("text", ["N;10,5", "N\t10,5\r\n", "N,10.5", "a;b,1\nN,\t10.5", 'file;best, known\n"N";"10,5"'])
def test_best_known_values_are_read_with_any_delimiter(evaluate, text):
    Path("known.csv").write_text(text.replace("N", "times-only"))
    flags = "--objective", "makespan", "--method", "rule", "--no-plots", "--best-known", "known.csv"
    assert evaluate(ROOT / "instances/times-only.fjs", *flags)[0] == 0
    assert table("results/table.csv")[0]["Best known"] == "10.5"


@pytest.mark.parametrize(("text", "cause"), [("a,1\nb,x", "line 2"), ("a,1,2", "not 3 cells"), ("a,1", "names none")])
def test_a_bad_table_of_best_known_values_is_refused(evaluate, text, cause):
    Path("known.csv").write_text(text)
    status, _, errors = evaluate("--best-known", "known.csv")
    assert (status, cause in errors, "known.csv" in errors) == (2, True, True)


def test_a_batch_gives_each_shop_the_schedule_that_it_gets_alone():
    shops = prolns.generate(["sd1:5x3", "sd2:4x3"], 6)
    together = solve_all(shops, Options(method="policy"))
    assert [one.schedule for one in together] == [prolns.solve(shop, method="policy").schedule for shop in shops]
