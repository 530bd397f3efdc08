"""The status page as HTML. It holds its own style and script, and fetches nothing but itself."""

import base64
import hashlib
from typing import NamedTuple

from markupsafe import Markup

from gridverdict.stream.output.picture.drawing import NARROW, WIDE, draw
from gridverdict.stream.output.picture.sketch import Sketch
from gridverdict.stream.output.status.view import GridView, Overview
from gridverdict.stream.output.templates import render, source

ROWS_SHOWN = 8  # of each list. The JSON has them all.


class Picture(NamedTuple):
    """A sketch drawn twice, as one drawing's labels cannot be read both on a desk and on a phone."""

    wide: Markup
    narrow: Markup
    caption: str

    @classmethod
    def of(cls, sketch: Sketch) -> "Picture":
        return cls(draw(sketch, WIDE), draw(sketch, NARROW), sketch.caption)


def security_policy() -> str:
    """Lets a browser run the page's own script and no other, should escaping ever fail."""
    digest = base64.b64encode(hashlib.sha256(source("status.js").encode()).digest()).decode()
    script = f"script-src 'sha256-{digest}'"
    return f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; {script}"


def overview_page(overview: Overview, root: str) -> str:
    """`root` leads from the page to the server's root. Links are relative, so that a proxy may add a prefix."""
    return render("grids.html", views=overview.grids, root=root, headline=headline)


def grid_page(view: GridView, picture: Picture | None, root: str) -> str:
    return render("grid.html", view=view, picture=picture, root=root, headline=headline, most=ROWS_SHOWN)


def headline(view: GridView) -> tuple[str, str]:
    """A few words, and their tone. Green is only for a current verdict that calls for nothing."""
    if view.verdict is None:
        return ("On another replica" if view.standing == "elsewhere" else "No verdict yet"), "unknown"
    operated = view.operated.status if view.operated else None
    if view.verdict == "infeasible":
        words, tone = "Infeasible", "bad"
    elif operated == "violated":
        words, tone = "Violated as operated", "bad"
    elif view.verdict == "undecided":
        words, tone = "Undecided", "warning"
    elif operated == "unsolved":
        words, tone = "No power flow as operated", "warning"
    else:
        words, tone = "Within limits" if operated else "Feasible", "good"
        if view.security and view.security.violated + view.security.unsolved:
            words, tone = f"{words}, but not secure", "warning"
    return words, "unknown" if view.standing == "doubtful" and tone == "good" else tone
