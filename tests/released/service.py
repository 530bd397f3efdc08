"""One run of the real service, before a restart and after it, seen only through Kafka and HTTP."""

import contextlib

from confluent_kafka import Producer
from prometheus_client.parser import text_string_to_metric_families

from testbed.deployment import Deployment, wait_for

START = 1_600_000_000
# Both grids have an outage and a changed limit. `tight` is also short of power, so its alert is raised.
GRIDS = ("--grid", "easy=case14", "--grid", "tight=case9")
BEFORE = [
    {"grid": "easy", "time": START + 10, "branches": [{"branch": 5, "in_service": False}]},
    {"grid": "easy", "time": START + 11, "generators": [{"gen": 1, "p_max_mw": 150}]},
    {"grid": "easy", "time": START + 12, "loads": [{"bus": 9, "p_mw": 20, "q_mvar": 9}]},
    {"grid": "tight", "time": START + 10, "generators": [{"gen": 3, "in_service": False}]},
    {"grid": "tight", "time": START + 11, "generators": [{"gen": 1, "p_max_mw": 100}, {"gen": 2, "p_max_mw": 200}]},
]
AFTER = [
    {"id": "late", "grid": "easy", "time": START, "loads": [{"bus": 9, "p_mw": 99}, {"bus": 4, "p_mw": 48}]},
    {"id": "short", "grid": "tight", "time": START + 20, "total_p_mw": 316},
    {"id": "clear", "grid": "tight", "time": START + 21, "total_p_mw": 250},
]


@contextlib.contextmanager
def deployment(folder):
    """On librdkafka's embedded broker, which needs no Java."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics(timeout=30).brokers.values()
    with Deployment(f"{broker.host}:{broker.port}", folder) as kafka:
        yield kafka


def serve(kafka, *grids):
    return kafka.serve(*grids, "--group-id", "released", "--workers", 1).wait_until_ready()


def answer(kafka, events, second):
    """Kafka's timestamps are fixed, as a snapshot holds them and must not depend on today's clock."""
    kafka.send(events, timestamp=1000 * (START + second))
    return kafka.reader("verdicts").wait_for_count(len(events))


def resume(kafka, state):
    """Put the records of a state topic back, and answer AFTER. Returns the service and its verdicts by id."""
    producer = kafka.producer()
    for partition, key, value in state:
        kafka.send([value], "state", key, producer, partition=partition)
    service = serve(kafka, *GRIDS)
    return service, {verdict["event_id"]: verdict for verdict in answer(kafka, AFTER, second=100)}


def interface(kafka, service):
    """The topics, routes and metrics of a service that has answered AFTER, as statements."""
    kafka.send([b"junk"], key="easy")
    yield f"rejects junk as {kafka.reader('rejected').wait_for_count(1)[0]['reason']}"
    topics = kafka.admin.list_topics(timeout=30).topics
    yield from (f"topic {name.replace(kafka.prefix, 'PREFIX')}" for name in topics)
    yield from (f"GET {route} gives {service.get(route)[0]}" for route in ("/metrics", "/healthz", "/readyz"))

    def has_headroom():
        """It is worked out in the background, and comes with a later verdict."""
        kafka.send([{"grid": "easy", "time": START + 30, "loads": [{"bus": 4, "p_mw": 48}]}])
        return service.metric("headroom_megawatts", grid="easy") is not None

    wait_for(has_headroom, "headroom")
    # Labels show only in samples, so one grid must have a suggestion, and one grid's events must be split.
    kafka.send([{"grid": "tight", "time": START + 30, "total_p_mw": 316}])
    wait_for(lambda: service.metric("redispatch_needed", grid="tight"), "a suggestion")
    for partition in (0, 1):
        kafka.send([{"grid": "easy", "time": START + 31, "total_p_mw": 250}], partition=partition)
    wait_for(lambda: service.metric("last_split_timestamp_seconds"), "a split grid")
    for family in text_string_to_metric_families(service.get("/metrics")[1]):
        if family.name.startswith("gridverdict_"):
            yield f"{family.name} is a {family.type}"
            for sample in family.samples:
                yield f"{sample.name} has labels {sorted(sample.labels)}"
                fixed = sample.labels.keys() - {"case", "grid", "id", "partition"}
                if family.name != "gridverdict_shadow_price":
                    yield from (f"{sample.name} has {label}={sample.labels[label]}" for label in fixed)


def fingerprints(kafka, cases):
    service = serve(kafka, *(f"--grid={name}={case}" for name, case in cases.items()))
    families = text_string_to_metric_families(service.get("/metrics")[1])
    (info,) = (family for family in families if family.name == "gridverdict_grid_info")
    return {sample.labels["grid"]: sample.labels["case"] for sample in info.samples}
