"""Every setting of the service, once. Flags, variables and the settings file are all derived from this model."""

from typing import Annotated, Literal

from msgspec import Meta

from gridverdict.stream.config.connection import Connection, Count, Seconds, about


class Settings(Connection, kw_only=True, frozen=True):
    """Everything that configures `serve`: the connection, the grids, the assessment, delivery and monitoring."""

    grids: Annotated[dict[str, str], about("A grid's name in events, and its case. Repeat for more grids.")] = {}
    norm: Annotated[Literal["l1", "l2", "linf"], about("How the size of a relaxation is measured.")] = "l1"
    policy: Annotated[str, about("Which limits may give: operator, paper or FILE.toml.")] = "operator"
    fast_path: Annotated[bool, about("Follow the solution without an optimiser where that can be certified.")] = True
    headroom: Annotated[bool, about("Work out in the background how far the load can rise and fall.")] = True
    proof_seconds: Annotated[float, Meta(ge=0, le=1e7), about("Time for one background search for a proof.")] = 60.0

    group_id: Annotated[str | None, about("The consumer group of all replicas. Default: the topic prefix.")] = None
    workers: Annotated[Count | None, about("Worker processes. Default: one for each grid, up to 16.")] = None
    event_seconds: Annotated[Seconds, about("A worker that takes longer over one event is replaced.")] = 300.0
    queue_events: Annotated[Count, about("A grid's partition is paused while this many events wait.")] = 5000
    skip_backlog_after: Annotated[
        Seconds | None, about("Once an event has waited this long, apply all that wait and judge only the newest.")
    ] = None
    max_ahead_seconds: Annotated[Seconds, about("An event further ahead of the clock is rejected.")] = 600.0
    checkpoint_seconds: Annotated[Seconds, about("How often state is saved and offsets are committed.")] = 2.0
    session_seconds: Annotated[Seconds, about("A replica that is silent for so long loses its partitions.")] = 15.0
    stop_seconds: Annotated[Seconds, about("How long a stop waits for the broker.")] = 10.0

    metrics_host: Annotated[str, about("The address of /metrics, /healthz and /readyz.")] = "127.0.0.1"
    metrics_port: Annotated[int, Meta(ge=0, le=65535), about("Their port. 0 takes a free one.")] = 9464
    log_format: Annotated[Literal["auto", "json", "text"], about("auto is text on a terminal, else JSON.")] = "auto"
    log_level: Annotated[Literal["debug", "info", "warning", "error"], about("The least that is logged.")] = "info"

    @property
    def group(self) -> str:
        return self.group_id or self.topic_prefix
