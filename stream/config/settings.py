"""Every setting of the service, once. Flags, variables and the settings file are all derived from this model."""

from typing import Annotated, Literal

from msgspec import Meta

from gridverdict.stream.config.connection import Connection, Count, Seconds, about

Amount = Annotated[float, Meta(ge=0, le=1e7)]


class Settings(Connection, kw_only=True, frozen=True):
    """Everything that configures `serve`: the connection, the grids, the assessment, delivery and monitoring."""

    grids: Annotated[dict[str, str], about("A grid's name in events, and its case. Repeat for more grids.")] = {}
    norm: Annotated[Literal["l1", "l2", "linf"], about("How the size of a relaxation is measured.")] = "l1"
    policy: Annotated[str, about("Which limits may give: operator, paper or FILE.toml.")] = "operator"
    grid_policies: Annotated[dict[str, str], about("A grid's own policy, in place of --policy. Repeat for more.")] = {}
    fast_path: Annotated[bool, about("Follow the solution without an optimiser where that can be certified.")] = True
    headroom: Annotated[bool, about("Work out in the background how far the load can rise and fall.")] = True
    proof_seconds: Annotated[float, Meta(ge=0, le=1e7), about("Time for one background search for a proof.")] = 60.0
    objective: Annotated[
        Literal["cost", "redispatch"] | None, about("Default: cost until a unit's output is sent, then redispatch.")
    ] = None
    ramp_minutes: Annotated[Seconds | None, about("Keep each unit within this many minutes' ramp of its output.")] = (
        None
    )
    stale_after: Annotated[Amount, about("A load's reading is stale when it is this much older than the newest.")] = (
        900.0
    )
    scan_seconds: Annotated[Seconds | None, about("Give one verdict for the events of each window this long.")] = None

    contingencies: Annotated[str | None, about("Outages to study: branches, generators, all or a FILE.")] = None
    grid_contingencies: Annotated[dict[str, str], about("A grid's own outages, or none. Repeat for more.")] = {}
    emergency_band: Annotated[float, Meta(ge=0, le=1), about("How far voltage limits widen after an outage.")] = 0.05
    min_violation: Annotated[Amount, about("Outages with only smaller violations, per unit, are not listed.")] = 0.0
    all_outcomes: Annotated[bool, about("List every outage, with its operating point and certificate.")] = False
    cures: Annotated[int, Meta(ge=0, le=10**7), about("For how many of the worst outages a cure is sought.")] = 3

    clear_after: Annotated[Amount, about("An alert is cleared once the grid has been well for so long.")] = 0.0
    alert_above: Annotated[Amount, about("Trouble of at most this size raises no alert.")] = 0.0

    group_id: Annotated[str | None, about("The consumer group of all replicas. Default: the topic prefix.")] = None
    start_from: Annotated[Literal["earliest", "latest"], about("The event at which a new group starts.")] = "earliest"
    workers: Annotated[Count | None, about("Worker processes. Default: one for each grid, up to 16.")] = None
    memory_mb: Annotated[Count | None, about("For all processes. Default: the container's or the machine's.")] = None
    event_seconds: Annotated[
        Seconds, about("A worker that takes longer over one event is replaced. The default grows for large grids.")
    ] = 300.0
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
    status_page: Annotated[bool, about("Show each grid at /grids on the metrics port, read-only.")] = False
    log_format: Annotated[Literal["auto", "json", "text"], about("auto is text on a terminal, else JSON.")] = "auto"
    log_level: Annotated[Literal["debug", "info", "warning", "error"], about("The least that is logged.")] = "info"

    @property
    def group(self) -> str:
        return self.group_id or self.topic_prefix
