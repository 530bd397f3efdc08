"""Figures as rows of the manual's tables."""

import numpy as np


def spread(values: list[float] | np.ndarray) -> str:
    """The median, and the range."""
    low, middle, high = (
        f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in np.percentile(values, [0, 50, 100])
    )
    return f"{middle} ({low}–{high})" if len(values) > 1 else middle


def show(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def show_header(header: str) -> None:
    print(f"\n{header}\n{'| --- ' * (header.count('|') - 1)}|")
