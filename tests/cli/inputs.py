from tests.conftest import ROOT

QUICK = ("--method", "rule", "--no-plots")
WORKSHOP = ROOT / "instances/workshop.csv"
TIMES_ONLY = ROOT / "instances/times-only.fjs"
