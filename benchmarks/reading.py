"""The time to read a table, against its rows."""

import argparse
import tempfile
import time
from pathlib import Path

import prolns
from benchmarks.common import print_row

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[50_000, 500_000])
    print_row("rows", "seconds")
    for n_rows in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder:
            rows = (f"J{i // 25},{i // 5 % 5},M{i % 50},{5 + i % 37}.5,{i // 25},12,0.4\n" for i in range(n_rows))
            path = Path(folder, "shop.csv")
            path.write_text("job,operation,machine,minutes,due,power,intensity\n" + "".join(rows))
            began = time.perf_counter()
            prolns.read(path)
            print_row(n_rows, time.perf_counter() - began)
