"""The settings that say how to reach a cluster, which every Kafka command shares."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

Seconds = Annotated[float, Meta(gt=0, le=1e7)]
Count = Annotated[int, Meta(ge=1, le=10**7)]


def about(text: str) -> Meta:
    return Meta(description=text)


class Connection(msgspec.Struct, kw_only=True, frozen=True):
    """How to reach the cluster. `publish`, `watch` and `demo` share these with `serve`."""

    bootstrap_servers: Annotated[str, about("Kafka brokers, as HOST:PORT with commas between.")] = "localhost:9092"
    topic_prefix: Annotated[str, about("What the name of each topic starts with.")] = "gridverdict"
    partitions: Annotated[Count | None, about("For topics that are created. Default: enough to part the grids.")] = None
    compression: Annotated[
        Literal["zstd", "lz4", "snappy", "gzip", "none"], about("For what is published. Any of them is read.")
    ] = "zstd"
    security_protocol: Annotated[
        Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], about("SSL and SASL_SSL use TLS.")
    ] = "PLAINTEXT"
    tls_ca_file: Annotated[str | None, about("PEM certificates to trust. Default: the system's.")] = None
    tls_cert_file: Annotated[str | None, about("PEM client certificate, for mutual TLS.")] = None
    tls_key_file: Annotated[str | None, about("Its PEM private key, unless the certificate's file holds it.")] = None
    tls_key_password: str | None = None
    tls_key_password_file: Annotated[str | None, about("A file that holds the private key's password.")] = None
    sasl_mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], about("For SASL.")] = "PLAIN"
    sasl_username: Annotated[str | None, about("For SASL.")] = None
    sasl_password: str | None = None
    sasl_password_file: Annotated[str | None, about("A file that holds the SASL password.")] = None

    def topic(self, kind: str) -> str:
        return f"{self.topic_prefix}.{kind}"

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in self.__struct_fields__ if name not in SECRETS}
        return f"{type(self).__name__}({shown})"


# These have no flag, since other users of a machine can read a command line.
SECRETS = ("sasl_password", "tls_key_password")
