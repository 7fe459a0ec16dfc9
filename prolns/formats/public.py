"""This module finds the public instances of Behnke and Geiger, Brandimarte, and Hurink and colleagues.

They come from PROLNS_DATA or from a download pinned by commit and checksums.
"""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from prolns.support.errors import InputError

URL = "https://raw.githubusercontent.com/SchedulingLab/fjsp-instances/350c28ee848aba766f58e1629235915559ba6bab/"
RETRIES = 2  # of each file, after a pause


def checksums() -> dict[str, str]:
    """SHA-256 by path in the repository."""
    lines = Path(__file__).with_name("public_checksums.txt").read_text().splitlines()
    return dict(line.split() for line in lines)


def public_files(names: Sequence[str]) -> list[Path]:
    root = os.environ.get("PROLNS_DATA")
    known = checksums()
    if not root and known.keys() >= set(names):
        return download({name: known[name] for name in names}, URL)
    folder = Path(root or "$PROLNS_DATA")
    paths = [folder.parent / name if root and (folder.parent / name).is_file() else folder / name for name in names]
    for path in paths:
        if not path.is_file():
            raise InputError(
                f"{path}: is missing; PROLNS_DATA must name a folder with a copy of "
                "github.com/SchedulingLab/fjsp-instances. Taillard's shops (jsp/, as job-shop text) are not "
                "downloaded, but come from github.com/ScheduleOpt/benchmarks, and DANIEL's (synthetic/) from "
                "github.com/XiangjieXiao/ReSched"
            )
    return paths


def download(wanted: dict[str, str], url: str, cache: Path | None = None) -> list[Path]:
    """Fetch the files (name: SHA-256) that are not whole in the cache."""
    import pooch  # slow to import, and only the suites need it

    pooch.get_logger().setLevel(logging.WARNING)
    cache = cache or Path(pooch.os_cache("prolns"))
    store = pooch.create(cache, url, registry=wanted, retry_if_failed=RETRIES)
    for name in wanted:
        try:
            store.fetch(name, downloader=pooch.HTTPDownloader(timeout=15))
        except (OSError, ValueError) as error:
            raise InputError(
                f"could not download {url}{name} ({error}); put the folders of github.com/SchedulingLab/fjsp-instances "
                f"into {cache}, or set PROLNS_DATA to a copy of that repository"
            ) from None
    return [cache / name for name in wanted]
