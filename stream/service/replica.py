"""What outlasts any one connection to the cluster."""

import secrets
from dataclasses import dataclass, field

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.payloads import PayloadReader
from gridverdict.stream.kafka.topics import Refusals
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.workers.pool import Pool
from gridverdict.stream.service.workers.studies import Studies


@dataclass(frozen=True)
class Replica:
    """One instance of the service: the parts that all its sessions and assignments share."""

    settings: Settings
    cases: dict[str, Case]
    pool: Pool
    metrics: Metrics
    payloads: PayloadReader
    studies: Studies
    refusals: Refusals = field(default_factory=Refusals)
    name: str = field(default_factory=lambda: secrets.token_hex(4))  # new for each process
