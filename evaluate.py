"""Schedule shops, or check a schedule. See `python evaluate.py --help`."""

import sys

from prolns.cli.evaluate import main

if __name__ == "__main__":
    sys.exit(main())
