"""Puts labels where they cover neither each other nor a bus."""

from typing import NamedTuple

import numpy as np

from gridverdict.stream.output.picture.layout import Floats

_LETTER_WIDTH = 0.6  # of the font's size: a little over the average of common sans-serif fonts
_SIDES = np.array([(0, -1), (1, 0), (-1, 0), (0, 1), (0.8, -0.8), (-0.8, -0.8), (0.8, 0.8), (-0.8, 0.8)])
_CROSSING_COST = 6.0  # covering a point of a branch is as bad as covering this much area of a bus or a label


class Label(NamedTuple):
    """A text in a box, centred on `x` and `y`, that belongs to the point `anchor`."""

    text: str
    colour: str
    x: float
    y: float
    width: float
    height: float
    anchor: tuple[float, float]


class Lettering:
    """Places labels one after another, so the first get the best places."""

    def __init__(self, buses: Floats, radii: Floats, branches: Floats, frame: tuple[float, float]) -> None:
        """`branches` are points along the branches, which a label avoids where it can."""
        self._taken = np.hstack([buses - radii[:, None], buses + radii[:, None]])
        self._branches = branches
        self._frame = np.array(frame)

    def callout(self, text: str, colour: str, anchor: Floats, size: float) -> Label:
        """A label that must be shown. It may stand some way off, on a leader."""
        half = np.array([_LETTER_WIDTH * size * len(text) + 10, size + 7]) / 2
        gaps = np.array([16.0, 28.0, 46.0, 70.0, 100.0])
        centres, overlap, crossed = self._candidates(anchor, half, gaps)
        best = np.argmin(10 * overlap + _CROSSING_COST * crossed + 3 * np.repeat(gaps, len(_SIDES)))
        return self._take(text, colour, anchor, centres[best], half)

    def note(self, text: str, colour: str, anchor: Floats, size: float, radius: float) -> Label | None:
        """A label beside its point, if there is room."""
        half = np.array([_LETTER_WIDTH * size * len(text), size]) / 2
        centres, overlap, crossed = self._candidates(anchor, half, np.array([radius + 1.5]))
        best = np.argmin(np.where(overlap > 0, np.inf, crossed))
        return None if overlap[best] else self._take(text, colour, anchor, centres[best], half)

    def _candidates(self, anchor: Floats, half: Floats, gaps: Floats) -> tuple[Floats, Floats, Floats]:
        centres = np.concatenate([anchor + _SIDES * gap + np.sign(_SIDES) * half for gap in gaps])
        centres = np.clip(centres, half + 1, self._frame - half - 1)[:, None]
        shared = np.minimum(centres + half, self._taken[:, 2:]) - np.maximum(centres - half, self._taken[:, :2])
        near = self._branches[(abs(self._branches - anchor) < 2 * half + gaps[-1]).all(axis=1)]
        crossed = (abs(centres - near) < half).all(axis=2).sum(axis=1)
        return centres[:, 0], np.maximum(shared, 0).prod(axis=2).sum(axis=1), crossed

    def _take(self, text: str, colour: str, anchor: Floats, centre: Floats, half: Floats) -> Label:
        self._taken = np.vstack([self._taken, [*(centre - half - 1), *(centre + half + 1)]])
        x, y, width, height, *point = (round(float(each), 1) for each in (*centre, *(2 * half), *anchor))
        return Label(text, colour, x, y, width, height, (point[0], point[1]))
