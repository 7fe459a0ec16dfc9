"""`full` with one part switched off at a time, and the other methods, all at the default time limit."""

import argparse

from benchmarks.common import compare, public_shops
from prolns.solver.options import Options
from prolns.solver.solve import solve_with


def variant(without=(), **options):
    return lambda shop: solve_with(shop, Options(**options), without=without).objective


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=["paper", "shop"], help="sets, or files under PROLNS_DATA")
    methods = {"full": variant()} | {f"no {part}": variant([part]) for part in ("policy", "prices", "search")}
    methods |= {
        "policy": variant(method="policy"),
        "policy, 64 samples": variant(method="policy", samples=64, iterations=1),
    }
    methods |= {"rule": variant(method="rule"), "paper": variant(method="paper")}
    methods["paper, no LNS"] = variant(method="paper", iterations=0)
    for shops in public_shops(parser.parse_args().sets).values():
        compare(shops, methods)
