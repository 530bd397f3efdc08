"""librdkafka's embedded cluster. It speaks the Kafka protocol on 127.0.0.1 and keeps about 5 MB a partition."""

import contextlib
from collections.abc import Iterator

from confluent_kafka import Producer


@contextlib.contextmanager
def embedded_broker() -> Iterator[str]:
    """Gives its HOST:PORT. The cluster lives inside this client, and ends with it."""
    client = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        (broker,) = client.list_topics(timeout=30).brokers.values()
        yield f"{broker.host}:{broker.port}"
    finally:
        del client
