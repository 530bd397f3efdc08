"""What someone would run instead: a solver in a loop. Only the solver's own call is timed."""

from benchmarks.speed.run import Run
from gridverdict.models.grid.scenario import Scenario
from testbed.ipopt import PolarIpopt


class WarmIpopt:
    """One cold solve serves every turn, since on a large grid it takes longer than all the rest."""

    def __init__(self, solver: PolarIpopt, stream: list[Scenario]) -> None:
        self._solver = solver
        self._stream = stream
        self._first = solver.solve(stream[0])

    def turn(self) -> Run:
        solved = [self._first]
        for scenario in self._stream[1:]:
            solved.append(self._solver.solve(scenario, solved[-1].start))
        return Run([each.seconds for each in solved[1:]], [each.value for each in solved], self._first.seconds)
