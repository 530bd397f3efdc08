"""Episodes: runs of verdicts that are not `feasible`."""

from dataclasses import dataclass

from gridverdict.models.contract.verdict import Action, Verdict

ACTIONS_KEPT = 200  # bounds an episode's size on a large grid


@dataclass
class Episode:
    """A run of verdicts that are not feasible.

    `summary`, `actions` and the bounds are those of its worst event: the one that needs the most slack.
    """

    start: float
    end: float  # the time of the all-clear, or of the last event while there is none
    cleared: bool = False
    events: int = 0
    proved: int = 0
    worst_time: float = 0.0
    load_mw: float = 0.0
    lower: float = 0.0
    upper: float | None = None
    summary: str = ""
    actions: tuple[Action, ...] = ()
    action_count: int = 0

    @property
    def severity(self) -> float:
        return self.lower if self.upper is None else self.upper

    def add(self, verdict: Verdict, time: float) -> None:
        self.end = max(self.end, time)
        if verdict.verdict == "feasible":
            self.cleared = True
            return
        self.events += 1
        self.proved += verdict.verdict == "infeasible"
        if self.events == 1 or (verdict.slack.upper or verdict.slack.lower) > self.severity:
            self.worst_time = time
            self.load_mw = verdict.load_mw
            self.summary = verdict.summary
            self.lower = verdict.slack.lower
            self.upper = verdict.slack.upper
            self.actions = tuple(verdict.actions[:ACTIONS_KEPT])
            self.action_count = len(verdict.actions)
