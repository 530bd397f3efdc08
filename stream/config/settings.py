"""Every setting of the service, once. Flags, variables and the settings file are all derived from this model."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

Seconds = Annotated[float, Meta(gt=0, le=1e7)]
Count = Annotated[int, Meta(ge=1, le=10**7)]


def _about(text: str) -> Meta:
    return Meta(description=text)


class Connection(msgspec.Struct, kw_only=True, frozen=True):
    """How to reach the cluster. `publish`, `watch` and `demo` share these with `serve`."""

    bootstrap_servers: Annotated[str, _about("Kafka brokers, as HOST:PORT with commas between.")] = "localhost:9092"
    topic_prefix: Annotated[str, _about("What the name of each topic starts with.")] = "gridverdict"
    partitions: Annotated[Count | None, _about("For topics that are created. Default: enough to part the grids.")] = (
        None
    )
    compression: Annotated[
        Literal["zstd", "lz4", "snappy", "gzip", "none"], _about("For what is published. Any of them is read.")
    ] = "zstd"
    security_protocol: Annotated[
        Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], _about("SSL and SASL_SSL use TLS.")
    ] = "PLAINTEXT"
    tls_ca_file: Annotated[str | None, _about("PEM certificates to trust. Default: the system's.")] = None
    tls_cert_file: Annotated[str | None, _about("PEM client certificate, for mutual TLS.")] = None
    tls_key_file: Annotated[str | None, _about("Its PEM private key, unless the certificate's file holds it.")] = None
    tls_key_password: str | None = None
    tls_key_password_file: Annotated[str | None, _about("A file that holds the private key's password.")] = None
    sasl_mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], _about("For SASL.")] = "PLAIN"
    sasl_username: Annotated[str | None, _about("For SASL.")] = None
    sasl_password: str | None = None
    sasl_password_file: Annotated[str | None, _about("A file that holds the SASL password.")] = None

    def topic(self, kind: str) -> str:
        return f"{self.topic_prefix}.{kind}"

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in self.__struct_fields__ if name not in SECRETS}
        return f"{type(self).__name__}({shown})"


class Settings(Connection, kw_only=True, frozen=True):
    """Everything that configures `serve`: the connection, the grids, the assessment, delivery and monitoring."""

    grids: Annotated[dict[str, str], _about("A grid's name in events, and its case. Repeat for more grids.")] = {}
    norm: Annotated[Literal["l1", "l2", "linf"], _about("How the size of a relaxation is measured.")] = "l1"
    policy: Annotated[str, _about("Which limits may give: operator, paper or FILE.toml.")] = "operator"
    fast_path: Annotated[bool, _about("Follow the solution without an optimiser where that can be certified.")] = True
    headroom: Annotated[bool, _about("Work out in the background how far the load can rise and fall.")] = True
    proof_seconds: Annotated[float, Meta(ge=0, le=1e7), _about("Time for one background search for a proof.")] = 60.0

    group_id: Annotated[str | None, _about("The consumer group of all replicas. Default: the topic prefix.")] = None
    workers: Annotated[Count | None, _about("Worker processes. Default: one for each grid, up to 16.")] = None
    event_seconds: Annotated[Seconds, _about("A worker that takes longer over one event is replaced.")] = 300.0
    queue_events: Annotated[Count, _about("A grid's partition is paused while this many events wait.")] = 5000
    skip_backlog_after: Annotated[
        Seconds | None, _about("Once an event has waited this long, apply all that wait and judge only the newest.")
    ] = None
    max_ahead_seconds: Annotated[Seconds, _about("An event further ahead of the clock is rejected.")] = 600.0
    checkpoint_seconds: Annotated[Seconds, _about("How often state is saved and offsets are committed.")] = 2.0
    session_seconds: Annotated[Seconds, _about("A replica that is silent for so long loses its partitions.")] = 15.0
    stop_seconds: Annotated[Seconds, _about("How long a stop waits for the broker.")] = 10.0

    metrics_host: Annotated[str, _about("The address of /metrics, /healthz and /readyz.")] = "127.0.0.1"
    metrics_port: Annotated[int, Meta(ge=0, le=65535), _about("Their port. 0 takes a free one.")] = 9464
    log_format: Annotated[Literal["auto", "json", "text"], _about("auto is text on a terminal, else JSON.")] = "auto"
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _about("The least that is logged.")] = "info"

    @property
    def group(self) -> str:
        return self.group_id or self.topic_prefix


# These have no flag, since other users of a machine can read a command line.
SECRETS = ("sasl_password", "tls_key_password")
