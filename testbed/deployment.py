"""The service as a real process, and its topics as librdkafka sees them. The benchmarks use this too."""

import contextlib
import json
import os
import secrets
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from testbed.broker import WITH_PARENT

ROOT = Path(__file__).parents[1]
PATIENCE_SECONDS = 280  # a first event may have to compile the solvers, on a machine that is busy
REAL = (sys.executable, "-c", "from gridverdict.stream.cli import main; main()")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition, what, seconds=PATIENCE_SECONDS):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("GRIDVERDICT_")} | variables


def http_get(url):
    try:
        with _DIRECT.open(url, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Service:
    def __init__(self, command, log_path, variables):
        self.log_path = log_path
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*WITH_PARENT, *command], stderr=log, stdout=log, cwd=ROOT, env=environment(**variables)
            )

    def logs(self, containing=""):
        lines = self.log_path.read_text().split("\n")[:-1]
        return [
            entry for line in lines if line.startswith("{") and containing in (entry := json.loads(line))["message"]
        ]

    def wait_for_log(self, containing):
        def found():
            assert self.process.poll() is None, self.log_path.read_text()
            return self.logs(containing)

        return wait_for(found, f"'{containing}' in the log")[-1]

    def get(self, path):
        return http_get(self.wait_for_log("starting up")["metrics"].removesuffix("/metrics") + path)

    def wait_until_ready(self):
        wait_for(lambda: self.get("/readyz")[0] == 200, "/readyz")
        return self

    def metric(self, name, **labels):
        """The sum of the matching series, or None if there is none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"gridverdict_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def partitions(self):
        assignments = self.logs("partitions assigned")
        return assignments[-1]["partitions"] if assignments else []

    def worker_pids(self):
        gone = {entry["pid"] for entry in self.logs("replacing a worker")}
        return [entry["pid"] for entry in self.logs("a worker is ready") if entry["pid"] not in gone]

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_SECONDS)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Reader:
    """All that a topic has held since its start."""

    def __init__(self, config, topic):
        self.messages = []
        self.keys = []
        self.headers = []
        self._topic = topic
        self._consumer = Consumer(config | {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 20})
        self._partitions = []

    def poll(self, seconds=0.05, most=2000):
        """The records that have come since the last call."""
        if not self._partitions:
            with contextlib.suppress(KafkaException):
                self._partitions = list(
                    self._consumer.list_topics(self._topic, timeout=5).topics[self._topic].partitions
                )
                self._consumer.assign(
                    [TopicPartition(self._topic, each, OFFSET_BEGINNING) for each in self._partitions]
                )
        return [record for record in self._consumer.consume(most, seconds) if not record.error()]

    def read(self):
        for record in self.poll():
            self.messages.append(json.loads(record.value()))
            self.keys.append(record.key())
            self.headers.append(dict(record.headers() or ()))
        return self.messages

    def wait_for_count(self, count):
        wait_for(lambda: len(self.read()) >= count, f"{count} messages on {self._topic}")
        return self.messages

    def wait_for_id(self, event_id):
        def found():
            return next((message for message in self.read() if message["event_id"] == event_id), None)

        return wait_for(found, f"{event_id} on {self._topic}")

    def close(self):
        self._consumer.close()


class Deployment:
    """One set of topics under a prefix of its own, and the services that work on them.

    `program` is the command line that `serve` starts, unless it is given another.
    """

    def __init__(self, address, folder, program=REAL):
        self.program = program
        self.address = address
        self.folder = Path(folder)
        self.prefix = f"gridverdict-test-{secrets.token_hex(4)}"
        self.config = {"bootstrap.servers": address, "log_level": 0, "reconnect.backoff.max.ms": 500}
        self.flags = ["--bootstrap-servers", address, "--topic-prefix", self.prefix]
        self.admin = AdminClient(self.config)
        self.services = []
        self._readers = {}
        self._producer = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self.services:
            service.kill()
        for reader in self._readers.values():
            reader.close()

    def delete_topics(self):
        with contextlib.suppress(KafkaException):
            if ours := [name for name in self.admin.list_topics(timeout=2).topics if name.startswith(self.prefix)]:
                for deletion in self.admin.delete_topics(ours, request_timeout=2).values():
                    deletion.exception()

    def topic(self, kind):
        return f"{self.prefix}.{kind}"

    def create(self, kind, partitions=1, **config):
        wanted = NewTopic(self.topic(kind), partitions, config={k.replace("_", "."): v for k, v in config.items()})
        self.admin.create_topics([wanted])[wanted.topic].result()
        wait_for(lambda: wanted.topic in self.admin.list_topics(timeout=30).topics, "the new topic")

    def delete(self, kind):
        self.admin.delete_topics([self.topic(kind)])[self.topic(kind)].result()
        wait_for(lambda: self.topic(kind) not in self.admin.list_topics(timeout=30).topics, "the deletion")

    def expire(self, partition=0):
        """Delete every event so far, as retention would."""
        (deletion,) = self.admin.delete_records([TopicPartition(self.topic("loads"), partition, OFFSET_END)]).values()
        deletion.result()

    def serve(self, *flags, program=None, **variables):
        """Later flags win over the usual ones."""
        usual = ["--metrics-port", "0", "--checkpoint-seconds", "0.2", "--session-seconds", "4"]
        log_path = self.folder / f"service-{len(self.services)}.log"
        command = [*(program or self.program), "serve", *self.flags, *usual, *map(str, flags)]
        self.services.append(Service(command, log_path, variables))
        return self.services[-1]

    def run(self, command, *arguments, program=REAL, input=None, **variables):
        return subprocess.run(
            [*program, command, *self.flags, *map(str, arguments)],
            capture_output=True,
            text=True,
            input=input,
            cwd=ROOT,
            env=environment(**variables),
            timeout=PATIENCE_SECONDS,
        )

    def producer(self, **config):
        return Producer(self.config | {"enable.idempotence": True, "linger.ms": 1} | config)

    def send(self, events, kind="loads", key=None, producer=None, **options):
        """Each event is a dict, keyed by its grid, or a payload as it is."""
        if producer is None:
            producer = self._producer = self.producer() if self._producer is None else self._producer
        failures = []
        for event in events:
            is_dict = isinstance(event, dict)
            producer.produce(
                self.topic(kind),
                json.dumps(event) if is_dict else event,
                key or (event.get("grid") if is_dict else None),
                on_delivery=lambda error, _: error and failures.append(error),
                **options,
            )
        assert producer.flush(PATIENCE_SECONDS) == 0 and not failures, failures

    def reader(self, kind):
        if kind not in self._readers:
            self._readers[kind] = Reader(self.config, self.topic(kind))
        return self._readers[kind]

    def committed(self, partition=0):
        consumer = Consumer(self.config | {"group.id": self.prefix})
        try:
            return max(consumer.committed([TopicPartition(self.topic("loads"), partition)], timeout=60)[0].offset, 0)
        finally:
            consumer.close()
