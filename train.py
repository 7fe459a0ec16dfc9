"""Train a scheduling policy with PPO. See `python train.py --help`."""

import sys

from prolns.cli.train import main

if __name__ == "__main__":
    sys.exit(main())
