"""A grid with one of everything, and helpers that run `replay` and `verify` on files."""

import json
from pathlib import Path


def bus(number, p=0, q=0, g=0, b=0, area=1):
    return [number, 3 if number == 1 else 1, p, q, g, b, area, 1, 0, 230, 1, 1.06, 0.94]


def gen(at, p, p_range, q_range, on=1, q=0, ramp=0):
    return [at, p, q, q_range[1], q_range[0], 1.02, 100, on, p_range[1], p_range[0], *[0] * 6, ramp, 0, 0, 0, 0]


def branch(start, end, r, x, b=0, rate=0, tap=0, shift=0, angle=360):
    return [start, end, r, x, b, rate, 0, 1.2 * rate, tap, shift, 1, -angle, angle]


# Branch 3 has a tap and 4 a shift. Branch 6 is a closed switch, and 7 the only way to bus 7. Bus 8 is an island that
# the DC line feeds. Gen 3 is a dispatchable load, and gen 5 is off.
CASE = {
    "version": "2",
    "baseMVA": 100.0,
    "bus": [
        *(bus(1), bus(2, 20, 5), bus(3, 90, 30, g=2, b=15), bus(4, 60, 15, area=2), bus(5, 30, 8, area=2)),
        *(bus(6, 10, 2, area=2), bus(7, 8, 3, area=2), bus(8, 12, 2, area=3)),
    ],
    "gen": [
        gen(1, 150, (10, 200), (-80, 100), ramp=2),
        gen(2, 90, (10, 120), (-40, 60), ramp=1),
        gen(4, -10, (-20, 0), (-5, 0), q=-2.5),
        gen(8, 2, (0, 10), (-10, 10)),
        gen(5, 0, (5, 150), (-40, 60), on=0),
    ],
    "branch": [
        branch(1, 2, 0.01, 0.08, 0.04, 150),
        branch(1, 3, 0.02, 0.10, 0.03, 130, angle=20),
        branch(2, 4, 0.002, 0.09, rate=140, tap=0.97),
        branch(3, 4, 0.004, 0.12, rate=80, shift=3),
        branch(4, 5, 0.01, 0.05, 0.02, 120),
        branch(5, 6, 0, 0, rate=60),
        branch(6, 7, 0.02, 0.06),
    ],
    "gencost": [[2, 0, 0, 3, 0.01, price, 0] for price in (20, 30, 25, 50, 60)],
    "dcline": [[1, 8, 1, 11, 0, 0, 0, 1, 1, 0, 30, -5, 5, -5, 5, 0.5, 0.02]],
}


def lines(documents):
    return "".join((each if isinstance(each, str) else json.dumps(each)) + "\n" for each in documents)


def replayed(run, events, *flags, case=CASE):
    """The verdicts, with the case and the events left in files."""
    Path("grid.json").write_text(json.dumps(case))
    Path("events.jsonl").write_text(lines(events))
    return run("replay", "grid.json", "events.jsonl", "--no-headroom", *flags).verdicts


def verified(run, verdicts, *flags):
    return run("verify", "grid.json", "events.jsonl", "-", *flags, stdin=lines(verdicts))
