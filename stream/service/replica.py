"""What outlasts any one connection to the cluster."""

from dataclasses import dataclass

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.workers.pool import Pool


@dataclass(frozen=True)
class Replica:
    """One instance of the service: the parts that all its sessions and assignments share."""

    settings: Settings
    cases: dict[str, Case]
    pool: Pool
    metrics: Metrics
