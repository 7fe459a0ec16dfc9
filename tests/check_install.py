"""Install prolns from a wheel and from git, each into a fresh environment, and use it outside the checkout.

Takes a few minutes, so it is no part of pytest: run `make check-install`. It tests what is committed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
USE = """
import prolns, sys
assert prolns.__file__.startswith(sys.prefix), prolns.__file__
shop = prolns.read("shop.txt")
assert all(len(prolns.solve(shop, method=method).schedule) == 2 for method in ("full", "paper"))
"""


def run(*command, folder):
    subprocess.run([str(word) for word in command], cwd=folder, check=True)


def check(source, folder):
    folder.mkdir()
    (folder / "shop.txt").write_text("2 1\n1 1 0 5\n1 1 0 7\n")
    run(sys.executable, "-m", "venv", "env", folder=folder)
    tools = folder / "env/bin"
    run(tools / "pip", "install", "-q", "--no-compile", "-c", ROOT / "constraints.txt", source, folder=folder)
    run(tools / "prolns-evaluate", folder=folder)
    run(tools / "prolns-train", "--n-steps", 4, "--total-timesteps", 1, "--out", "run", folder=folder)
    run(tools / "prolns-evaluate", "shop.txt", "--checkpoint", "run/last.pt", folder=folder)
    run(tools / "python", "-c", USE, folder=folder)
    assert (folder / "results/flow-shop-gantt.png").exists()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run("git", "clone", "-q", ROOT, "clone", folder=scratch)
        run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./clone", folder=scratch)
        check(next(scratch.glob("prolns-*.whl")), scratch / "from-wheel")
        check(f"git+{ROOT.as_uri()}", scratch / "from-git")
    print("Both installs work.")
