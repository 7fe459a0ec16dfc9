import csv
import shutil
import signal
from pathlib import Path

import pytest

import prolns
from prolns.cli import solving
from prolns.policies.decoding import decode_pool
from prolns.report.published import MAKESPAN_SETS
from prolns.solver.batch import solve_all
from prolns.solver.options import Options
from tests.conftest import ROOT


def table(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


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


@pytest.mark.parametrize(("text", "cause"), [("a,1\nb,x", "line 2"), ("a,1,2", "not 3 cells"), ("a,1", "names none")])
def test_a_bad_table_of_best_known_values_is_refused(evaluate, text, cause):
    Path("known.csv").write_text(text)
    status, _, errors = evaluate("--best-known", "known.csv")
    assert (status, cause in errors, "known.csv" in errors) == (2, True, True)


def test_a_batch_gives_each_shop_the_schedule_that_it_gets_alone():
    shops = prolns.generate(["sd1:5x3", "sd2:4x3"], 6)
    together = solve_all(shops, Options(method="policy"))
    assert [one.schedule for one in together] == [prolns.solve(shop, method="policy").schedule for shop in shops]


@pytest.fixture
def small_suite(monkeypatch):
    """Three shops of different sizes stand in for the public files, so each is a batch of its own."""
    paths = [ROOT / "instances" / name for name in ("times-only.fjs", "workshop.csv", "flow-shop.json")]
    monkeypatch.setattr(solving, "public_files", lambda names: paths)
    return paths


def test_a_batched_suite_reads_each_file_once(evaluate, small_suite, monkeypatch):
    seen = []
    monkeypatch.setattr(solving, "read", lambda path, *_, **__: seen.append(path) or prolns.read(path))
    assert evaluate("--suite", "behnke", "--method", "policy", "--no-plots")[0] == 0
    assert seen == small_suite


def test_ctrl_c_in_a_batched_suite_writes_the_shop_in_hand_and_decodes_no_more(evaluate, small_suite, monkeypatch):
    batches = []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        batches.append(decode_pool(*arguments))
        return batches[-1]

    monkeypatch.setattr("prolns.solver.batch.decode_pool", interrupted)
    assert evaluate("--suite", "behnke", "--method", "policy", "--no-plots")[0] == 130
    assert [path.name for path in Path("results").glob("*.json")] == ["times-only.json"]
    assert len(batches) == 1


def test_the_summary_says_where_a_limit_cut_the_policy_short(evaluate):
    evaluate(ROOT / "instances", "--method", "policy", "--samples", 3, "--time-limit", 1e-6, "--no-plots")
    assert all("3 samples" in row["how"] and "a quick rule" in row["how"] for row in table("results/summary.csv"))
