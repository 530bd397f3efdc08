"""The settings that say how to reach a cluster, which every Kafka command shares, and the checks between them."""

import re
from typing import Annotated, Literal, TypeVar
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import read_text

Seconds = Annotated[float, Meta(gt=0, le=1e7)]
Count = Annotated[int, Meta(ge=1, le=10**7)]
Replicas = Annotated[int, Meta(ge=1, le=2**15 - 1)]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]

TOPIC_KINDS = ("loads", "verdicts", "redispatch", "rejected", "overflow", "state", "security")
# These have no flag, since other users of a machine can read a command line. Each can also be given as NAME_file.
SECRETS = ("sasl_password", "tls_key_password", "sasl_oauth_client_secret", "schema_registry_password")

_TOPIC_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?")
_EXTENSION = re.compile(r"\s*(?!auth=)([A-Za-z]+)=([!-~]+)\s*")  # within what RFC 7628 allows
_PROVIDER = re.compile(r"[\w.]+:[\w.]+")


def about(text: str) -> Meta:
    return Meta(description=text)


class Connection(msgspec.Struct, kw_only=True, frozen=True):
    """How to reach the cluster. `publish`, `watch` and `demo` share these with `serve`."""

    bootstrap_servers: Annotated[str, about("Kafka brokers, as HOST:PORT with commas between.")] = "localhost:9092"
    client_id: Annotated[str, about("The name by which the brokers' logs and quotas know us.")] = "gridverdict"
    topic_prefix: Annotated[str, about("What the name of each topic starts with.")] = "gridverdict"
    loads_topic: Annotated[str | None, about("In place of PREFIX.loads.")] = None
    verdicts_topic: Annotated[str | None, about("In place of PREFIX.verdicts.")] = None
    redispatch_topic: Annotated[str | None, about("In place of PREFIX.redispatch.")] = None
    rejected_topic: Annotated[str | None, about("In place of PREFIX.rejected.")] = None
    overflow_topic: Annotated[str | None, about("In place of PREFIX.overflow.")] = None
    state_topic: Annotated[str | None, about("In place of PREFIX.state.")] = None
    security_topic: Annotated[str | None, about("In place of PREFIX.security.")] = None
    partitions: Annotated[Count | None, about("For topics that are created. Default: enough to part the grids.")] = None
    replication_factor: Annotated[Replicas | None, about("For topics that are created. Default: the broker's.")] = None
    compression: Annotated[
        Literal["zstd", "lz4", "snappy", "gzip", "none"], about("For what is published. Any of them is read.")
    ] = "zstd"
    idempotence: Annotated[bool, about("Have the broker drop a message that is sent twice.")] = True
    delivery_seconds: Annotated[Seconds, about("How long a message may wait for the broker or the registry.")] = 30.0

    security_protocol: Annotated[
        Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], about("SSL and SASL_SSL use TLS.")
    ] = "PLAINTEXT"
    tls_ca_file: Annotated[str | None, about("PEM certificates to trust. Default: the system's.")] = None
    tls_cert_file: Annotated[str | None, about("PEM client certificate, for mutual TLS.")] = None
    tls_key_file: Annotated[str | None, about("Its PEM private key, unless the certificate's file holds it.")] = None
    tls_key_password: str | None = None
    tls_key_password_file: Annotated[str | None, about("A file that holds the private key's password.")] = None
    sasl_mechanism: Annotated[Mechanism, about("For SASL.")] = "PLAIN"
    sasl_username: Annotated[str | None, about("For SASL.")] = None
    sasl_password: str | None = None
    sasl_password_file: Annotated[str | None, about("A file that holds the SASL password.")] = None
    sasl_oauth_token_url: Annotated[str | None, about("Where OAUTHBEARER gets tokens for client credentials.")] = None
    sasl_oauth_client_id: Annotated[str | None, about("For that URL.")] = None
    sasl_oauth_client_secret: str | None = None
    sasl_oauth_client_secret_file: Annotated[str | None, about("A file that holds the client's secret.")] = None
    sasl_oauth_scope: Annotated[str | None, about("The scope to ask that URL for.")] = None
    sasl_oauth_provider: Annotated[str | None, about("MODULE:FUNCTION that gives a token, in place of a URL.")] = None
    sasl_oauth_provider_argument: Annotated[str | None, about("Text for that function, such as a region.")] = None
    sasl_oauth_extensions: Annotated[str | None, about("KEY=VALUE to send with a token, with commas between.")] = None

    schema_registry_url: Annotated[str | None, about("For events in Avro, Protobuf or JSON Schema.")] = None
    schema_registry_ca_file: Annotated[str | None, about("PEM certificates to trust for the registry.")] = None
    schema_registry_username: Annotated[str | None, about("For the registry.")] = None
    schema_registry_password: str | None = None
    schema_registry_password_file: Annotated[str | None, about("A file that holds the registry's password.")] = None
    output_format: Annotated[Literal["json", "avro"], about("Of verdicts and alerts.")] = "json"

    def topic(self, kind: str) -> str:
        return getattr(self, f"{kind}_topic") or f"{self.topic_prefix}.{kind}"

    def secret(self, name: str) -> str | None:
        """One of `SECRETS`. Its file is read afresh each time, so a renewed secret needs no restart."""
        text = self.file_text(f"{name}_file")
        return getattr(self, name) if text is None else text.strip("\n")

    def file_text(self, name: str) -> str | None:
        """What the file in a setting holds. An error does not show the path, which may be the secret by mistake."""
        if not (path := getattr(self, name)):
            return None
        try:
            return read_text(path)
        except (ValueError, OSError, RuntimeError):  # the last is for ~ and an unknown user
            raise InputError(f"{name} must be the path of a text file that can be read") from None

    def oauth_extensions(self) -> dict[str, str]:
        extensions = {}
        for pair in self.sasl_oauth_extensions.split(",") if self.sasl_oauth_extensions else ():
            if not (found := _EXTENSION.fullmatch(pair)):
                raise InputError("sasl_oauth_extensions must be KEY=VALUE with commas between, and keys of letters")
            extensions[found[1]] = found[2]
        return extensions

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in self.__struct_fields__ if name not in SECRETS}
        return f"{type(self).__name__}({shown})"


Checked = TypeVar("Checked", bound=Connection)


def checked(settings: Checked) -> Checked:
    """Check the connection's values against each other. No message repeats a value, which might be a stray secret."""
    servers = [server.strip() for server in settings.bootstrap_servers.split(",")]
    for number, server in enumerate(servers, 1):
        found = _SERVER.fullmatch(server)
        if not found or not 0 < int(found["port"] or 9092) < 65536:
            raise InputError(f"bootstrap_servers: entry {number} is not plain HOST:PORT")
    for secret in SECRETS:
        if getattr(settings, secret) and getattr(settings, f"{secret}_file"):
            raise InputError(f"give {secret} or {secret}_file, not both")
    _check_topics(settings)
    _check_sign_in(settings)
    _check_registry(settings)
    return msgspec.structs.replace(settings, bootstrap_servers=",".join(servers))


def _check_topics(settings: Connection) -> None:
    if not _TOPIC_PREFIX.fullmatch(settings.topic_prefix):
        raise InputError("topic_prefix: Kafka allows only letters, digits and ._- here")
    kinds: dict[str, str] = {}
    for kind in TOPIC_KINDS:
        if not _TOPIC.fullmatch(settings.topic(kind)):
            raise InputError(f"{kind}_topic: Kafka allows only up to 249 letters, digits and ._- here")
        if (other := kinds.setdefault(settings.topic(kind), kind)) != kind:
            raise InputError(f"{other}_topic and {kind}_topic name the same topic, and each needs its own")


def _check_sign_in(settings: Connection) -> None:
    protocol = settings.security_protocol
    for group, needs in (("tls_", "SSL"), ("sasl_", "SASL")):
        if needs not in protocol:
            _refuse_any(settings, group, f"security_protocol is {protocol}")
    if settings.tls_key_file and not settings.tls_cert_file:
        raise InputError("tls_key_file needs tls_cert_file")
    if settings.sasl_mechanism == "OAUTHBEARER":
        _check_oauth(settings)
    elif "SASL" in protocol:
        _refuse_any(settings, "sasl_oauth_", f"sasl_mechanism is {settings.sasl_mechanism}")
        _require_account(settings, protocol, "sasl_username", "sasl_password")


def _check_oauth(settings: Connection) -> None:
    _refuse_any(settings, ("sasl_username", "sasl_password"), "sasl_mechanism is OAUTHBEARER")
    settings.oauth_extensions()
    if settings.sasl_oauth_provider:
        credentials = ("sasl_oauth_token_url", "sasl_oauth_client_", "sasl_oauth_scope")
        _refuse_any(settings, credentials, "tokens come from sasl_oauth_provider")
        if not _PROVIDER.fullmatch(settings.sasl_oauth_provider):
            raise InputError("sasl_oauth_provider must be MODULE:FUNCTION")
    elif settings.sasl_oauth_token_url:
        _refuse_any(settings, "sasl_oauth_provider_argument", "tokens come from sasl_oauth_token_url")
        _check_url("sasl_oauth_token_url", settings.sasl_oauth_token_url)
        _require_account(settings, "sasl_oauth_token_url", "sasl_oauth_client_id", "sasl_oauth_client_secret")
    else:
        raise InputError("OAUTHBEARER needs sasl_oauth_token_url or sasl_oauth_provider")


def _check_registry(settings: Connection) -> None:
    if not settings.schema_registry_url:
        if given := _given(settings, ("schema_registry_", "output_format")):
            raise InputError(f"{given[0]} needs schema_registry_url")
        return
    for url in settings.schema_registry_url.split(","):
        _check_url("schema_registry_url", url.strip())
    if given := _given(settings, ("schema_registry_username", "schema_registry_password")):
        _require_account(settings, given[0], "schema_registry_username", "schema_registry_password")


def _check_url(name: str, url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = url.startswith(("http://", "https://")) and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in url or re.search(r"[^!-~]", url):
        raise InputError(f"{name} must be an http:// or https:// address, with no user name or password in it")


def _given(settings: Connection, prefixes: str | tuple[str, ...]) -> list[str]:
    fields = (field for field in msgspec.structs.fields(Connection) if field.name.startswith(prefixes))
    return [field.name for field in fields if getattr(settings, field.name) != field.default]


def _refuse_any(settings: Connection, prefixes: str | tuple[str, ...], because: str) -> None:
    if given := _given(settings, prefixes):
        raise InputError(f"{given[0]} is set, but {because}, which would not use it")


def _require_account(settings: Connection, needer: str, user: str, secret: str) -> None:
    if not (getattr(settings, user) and (getattr(settings, secret) or getattr(settings, f"{secret}_file"))):
        raise InputError(f"{needer} needs {user}, and GRIDVERDICT_{secret.upper()} or {secret}_file")
