"""One self-contained HTML page about a run: no script, and nothing fetched."""

from gridverdict.stream.report.page import Report

__all__ = ["Report"]
