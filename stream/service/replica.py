"""What outlasts any one connection to the cluster."""

from dataclasses import dataclass

from gridverdict.stream.service.cases import Case
from gridverdict.stream.service.metrics import Metrics
from gridverdict.stream.service.pool import Pool
from gridverdict.stream.service.settings import Settings


@dataclass(frozen=True)
class Replica:
    settings: Settings
    cases: dict[str, Case]
    pool: Pool
    metrics: Metrics
