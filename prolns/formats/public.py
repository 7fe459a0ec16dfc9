"""This module finds the public instances of Behnke and Geiger, Brandimarte, and Hurink and colleagues.

They come from PROLNS_DATA or from a download pinned by commit and checksums.
"""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from prolns.support.errors import InputError

REPOSITORY = "SchedulingLab/fjsp-instances"
COMMIT = "350c28ee848aba766f58e1629235915559ba6bab"
URL = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/"
RETRIES = 2  # of each file, after a pause
OTHER_SOURCES = {  # by folder; these are not downloaded
    "jsp": "Taillard's shops as job-shop text, from github.com/ScheduleOpt/benchmarks",
    "synthetic": "DANIEL's generated shops with machines from 0, from github.com/XiangjieXiao/ReSched",
}


def checksums() -> dict[str, str]:
    """SHA-256 by path in the repository."""
    lines = Path(__file__).with_name("public_checksums.txt").read_text().splitlines()
    return dict(line.split() for line in lines)


def public_files(names: Sequence[str]) -> list[Path]:
    root = os.environ.get("PROLNS_DATA")
    if not root and set(names) <= set(checksums()):
        return download({name: checksums()[name] for name in names}, URL)
    folders = [Path(root), Path(root).parent] if root else []
    paths = []
    for name in names:
        found = [folder / name for folder in folders if (folder / name).is_file()]
        if not found:
            source = OTHER_SOURCES.get(name.partition("/")[0], f"a copy of github.com/{REPOSITORY}")
            missing = Path(root or "$PROLNS_DATA", name)
            raise InputError(f"{missing}: is missing; PROLNS_DATA must name a folder with {source}")
        paths.append(found[0])
    return paths


def download(wanted: dict[str, str], url: str, cache: Path | None = None) -> list[Path]:
    """Fetch the files (name: SHA-256) that are not whole in the cache."""
    import pooch  # slow to import, and only the suites need it

    pooch.get_logger().setLevel(logging.WARNING)
    cache = cache or Path(pooch.os_cache("prolns"))
    registry = {name: f"sha256:{checksum}" for name, checksum in wanted.items()}
    store = pooch.create(cache, url, registry=registry, retry_if_failed=RETRIES)
    for name in wanted:
        try:
            store.fetch(name, downloader=pooch.HTTPDownloader(timeout=15))
        except (OSError, ValueError) as error:
            cause = "its checksum is wrong" if type(error) is ValueError else type(error).__name__
            raise InputError(
                f"could not download {url}{name} ({cause}); put the folders of github.com/{REPOSITORY} "
                f"into {cache}, or set PROLNS_DATA to a copy of that repository"
            ) from None
    return [cache / name for name in wanted]
