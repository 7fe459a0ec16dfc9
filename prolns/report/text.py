from prolns.report.screen import printable  # noqa: F401
