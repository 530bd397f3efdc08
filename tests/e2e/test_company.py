"""The service on a company's cluster: a Schema Registry, OAuth, and topics with the company's names."""

import json
import time

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext

from testbed.deployment import REAL, wait_for
from testbed.web import SchemaRegistry, TokenIssuer
from tests.support.serializers import FORMATS, serializer
from tests.support.streams import START, Stream, event

TOKEN_SECONDS = 10
ACCOUNT = ("gridverdict", "client-s3cret")
PARENT = b"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
# On case9: as it stands, a unit's limits with its output, more load than can be served, and back.
UPDATES = [
    {"loads": [{"bus": 5, "p_mw": 91.5, "q_mvar": 30.0}], "meta": {"source": "scada", "scan": 1}},
    {
        "generators": [{"gen": 2, "p_max_mw": 280.0, "p_mw": 150.0, "vm_pu": 1.02}],
        "branches": [{"branch": 1, "rate_mva": 240.0}],
    },
    {"total_p_mw": 900.0},
    {"areas": [{"area": 1, "p_mw": 320.0}]},
]


@pytest.fixture
def registry():
    with SchemaRegistry() as server:
        yield server


def records_of(kafka, kind, count):
    records = []
    wait_for(lambda: records.extend(kafka.reader(kind).poll()) or len(records) >= count, f"{count} on {kind}")
    return records


def substance(message):
    """Without the grid's name and what depends on the clock."""
    if isinstance(message, dict):
        return {key: substance(each) for key, each in message.items() if key not in ("grid", "elapsed_ms", "seconds")}
    return [substance(each) for each in message] if isinstance(message, list) else message


def test_events_from_confluents_three_serializers_get_the_verdicts_that_json_gets(kafka, registry):
    grids = [flag for form in ("json", *FORMATS) for flag in ("--grid", f"{form}=case9")]
    quiet = ("--workers", 1, "--no-headroom", "--proof-seconds", 0)  # background work would land at chance moments
    kafka.serve(*grids, *quiet, "--schema-registry-url", registry.url, program=REAL).wait_until_ready()
    events = [{"id": f"e{number}", "time": START + number, **update} for number, update in enumerate(UPDATES)]
    kafka.send(events, key="json")
    for form in FORMATS:
        write = serializer(form, registry.url, topic=form)
        kafka.send([write(each)[0] for each in events], key=form)

    verdicts = kafka.reader("verdicts").wait_for_count(4 * len(events))
    expected = substance([each for each in verdicts if each["grid"] == "json"])
    assert [each["verdict"] for each in expected] == ["feasible", "feasible", "infeasible", "feasible"]
    for form in FORMATS:
        assert substance([each for each in verdicts if each["grid"] == form]) == expected
    assert not kafka.reader("rejected").read()


def test_registry_that_is_down_delays_events_and_rejects_none(kafka, registry):
    stream = Stream()
    write = serializer("avro", registry.url)
    service = kafka.serve("--grid", "a=case14", "--schema-registry-url", registry.url, "--delivery-seconds", 2)
    service.wait_until_ready()
    payloads = [json.dumps(each).encode() for each in stream.take(2)] + [write(each)[0] for each in stream.take(3)]
    payloads += [json.dumps(each).encode() for each in stream.take(2)]
    registry.down = True
    kafka.send(payloads, key="a")
    wait_for(lambda: "Schema Registry" in service.get("/readyz")[1], "/readyz to name the registry")
    assert len({each["event_id"] for each in kafka.reader("verdicts").read()}) <= 2

    registry.down = False
    kafka.reader("verdicts").wait_for_id(stream.last_id)
    stream.check(kafka.reader("verdicts").messages)
    assert not kafka.reader("rejected").read()


def test_verdicts_and_alerts_go_out_as_avro_with_the_events_trace_context(kafka, registry):
    flags = ("--schema-registry-url", registry.url)
    kafka.serve("--grid", "a=case14", *flags, "--output-format", "avro").wait_until_ready()
    kafka.send([event(0, 1, 4), b"not an event"], key="a", headers={"traceparent": PARENT})  # 4 MW asks for an overload
    kafka.send([event(1, 1, 0)])

    deserialize = AvroDeserializer(SchemaRegistryClient({"url": registry.url}))
    for kind in ("verdicts", "redispatch"):
        records = records_of(kafka, kind, 2)
        context = SerializationContext(kafka.topic(kind), MessageField.VALUE)
        assert [deserialize(each.value(), context)["verdict"] for each in records] == ["infeasible", "feasible"]
        assert [each.headers() or [] for each in records] == [[("traceparent", PARENT)], []]
    assert records_of(kafka, "rejected", 1)[0].headers() == [("traceparent", PARENT)]

    shown = kafka.run("watch", "--no-follow", *flags).stdout.splitlines()
    assert [json.loads(line)["event_id"] for line in shown] == ["a-0", "a-1"]
    unable = kafka.run("watch", "--no-follow")
    assert unable.returncode == 2 and "schema_registry_url is not set" in unable.stderr


def test_companys_own_topic_names_without_idempotence_and_without_a_registry(kafka, registry):
    names = ("--loads-topic", kafka.topic("scada"), "--verdicts-topic", kafka.topic("answers"))
    kafka.serve("--grid", "a=case14", *names, "--no-idempotence", "--client-id", "ems-1").wait_until_ready()
    stream = Stream()
    kafka.send([serializer("avro", registry.url)(event(9, 7, 50))[0], *stream.take(2)], kind="scada", key="a")
    stream.check(kafka.reader("answers").wait_for_count(2))
    assert kafka.reader("rejected").wait_for_count(1)[0]["reason"] == "no_registry"
    (member,) = kafka.admin.describe_consumer_groups([kafka.prefix])[kafka.prefix].result().members
    assert member.client_id == "ems-1"
    assert not {kafka.topic("loads"), kafka.topic("verdicts")} & kafka.admin.list_topics(timeout=60).topics.keys()


def over_oauth(broker):
    return [
        *("--bootstrap-servers", broker.sasl_address, "--security-protocol", "SASL_SSL"),
        *("--tls-ca-file", broker.credentials.ca, "--sasl-mechanism", "OAUTHBEARER"),
    ]


def test_service_signs_in_with_oauth_and_works_on_through_the_expiry_of_its_tokens(apache_kafka, kafka):
    credentials = apache_kafka.credentials
    stream = Stream()
    with TokenIssuer(credentials.token, TOKEN_SECONDS, ACCOUNT, credentials.server_pem) as issuer:
        service = kafka.serve(
            *("--grid", "a=case14", "--log-level", "debug", "--session-seconds", 15, *over_oauth(apache_kafka)),
            *("--sasl-oauth-token-url", f"{issuer.url}/token", "--sasl-oauth-client-id", ACCOUNT[0]),
            *("--sasl-oauth-extensions", "logicalCluster=lkc-1"),
            GRIDVERDICT_SASL_OAUTH_CLIENT_SECRET=ACCOUNT[1],
        ).wait_until_ready()
        first_tokens = list(issuer.tokens)
        past_expiry = time.time() + TOKEN_SECONDS + 3
        while time.time() < past_expiry:
            kafka.send(stream.take(1))
            kafka.reader("verdicts").wait_for_id(stream.last_id)
            time.sleep(0.2)
        assert service.stop() == 0

    verdicts = kafka.reader("verdicts").read()
    stream.check(verdicts)
    assert len(verdicts) == len(stream.totals) and len(service.logs("partitions assigned")) == 1
    assert not [entry for entry in service.logs() if entry["level"] == "error"]
    log = service.log_path.read_text()
    assert "closed" not in log, "the broker dropped a connection"
    assert not [secret for secret in (ACCOUNT[1], *issuer.tokens) if secret in log]

    # The broker does check: a token from the start is refused by now, and a fresh one from a provider is taken.
    provider = ("watch", "--count", 1, *over_oauth(apache_kafka), "--sasl-oauth-provider", "builtins:str")
    refused = kafka.run(*provider, "--sasl-oauth-provider-argument", first_tokens[-1])
    assert refused.returncode == 2 and "the broker refused the token" in refused.stderr
    taken = kafka.run(*provider, "--sasl-oauth-provider-argument", credentials.token(600))
    assert json.loads(taken.stdout)["event_id"] == "a-0"
