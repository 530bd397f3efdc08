"""The four-bus fixture, as a file and as a PYPOWER dict that a test can give one quirk."""

from pathlib import Path

import numpy as np

FILES = Path(__file__).parent / "cases"
RING = FILES / "ring.m"


def ring(**changes):
    """`bus={(row, column): value}` sets cells, and any other value replaces the field."""
    case = {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(
            [
                [10, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1.06, 0.94],
                [20, 2, 40.5, 10, 0, 0, 1, 1, 0, 220, 1, 1.06, 0.94],
                [35, 1, 90, 30, 0, 15, 2, 1, 0, 220, 1, 1.06, 0.94],
                [7, 1, 70, 20, 2, 0, 2, 1, 0, 110, 1, 1.06, 0.94],
            ]
        ),
        "gen": np.array(
            [
                [10, 120, 0, 100, -100, 1, 100, 1, 250, 10] + [0] * 11,
                [20, 80, 0, 80, -80, 1, 100, 1, 150, 20] + [0] * 11,
                [35, 0, 0, 20, -20, 1, 100, 0, 50, 0] + [0] * 11,
            ],
            dtype=float,
        ),
        "branch": np.array(
            [
                [10, 20, 0.01, 0.06, 0.04, 150, 0, 0, 0, 0, 1, -360, 360],
                [20, 35, 0.02, 0.09, 0.03, 120, 0, 0, 0, 0, 1, -360, 360],
                [35, 7, 0.004, 0.08, 0, 100, 0, 0, 0.98, 0, 1, -360, 360],
                [10, 7, 0.003, 0.07, 0, 85, 0, 0, 1.01, 0, 1, -360, 360],
            ]
        ),
        "gencost": np.array([[2, 0, 0, 3, 0.02, 14, 100], [2, 0, 0, 3, 0.05, 22, 50], [2, 0, 0, 3, 0, 60, 0]]),
    }
    for name, change in changes.items():
        if isinstance(change, dict):
            for cell, value in change.items():
                case[name][cell] = value
        else:
            case[name] = change
    return case


def with_rows(case, **rows):
    for name, added in rows.items():
        width = case[name].shape[1]
        case[name] = np.vstack([case[name], *(row + [0] * (width - len(row)) for row in added)])
    return case


def warned(grid, *words):
    return any(all(word in warning for word in words) for warning in grid.warnings)
