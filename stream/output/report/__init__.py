"""One self-contained HTML page about a run: no script, and nothing fetched."""

from gridverdict.stream.output.report.page import Report

__all__ = ["Report"]
