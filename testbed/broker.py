"""Real Apache Kafka on 127.0.0.1: one KRaft node, resolved through Maven. The benchmarks use it too."""

import base64
import contextlib
import hashlib
import os
import random
import shutil
import socket
import subprocess
import time
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from testbed.administration import LIMITED_USER, Administration
from testbed.credentials import AUDIENCE, make_credentials

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[1] / "build" / "kafka"
START_SECONDS = 180
FIRST_BROKER, SECOND_BROKER = 1, 2
QUICK_JVM = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true")
# Where it exists, this ends a child even if the tests are killed.
WITH_PARENT = ("setpriv", "--pdeathsig", "KILL") if shutil.which("setpriv") else ()


class Unavailable(Exception):
    """Apache Kafka cannot be had on this machine."""


def class_path():
    for tool in ("java", "openssl"):
        if not shutil.which(tool):
            raise Unavailable(f"{tool} is not installed")
    cached = CACHE / f"classpath-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not (cached.exists() and all(Path(jar).is_file() for jar in cached.read_text().split(os.pathsep))):
        if not shutil.which("mvn"):
            raise Unavailable("Maven is not installed")
        CACHE.mkdir(parents=True, exist_ok=True)
        goal = ["dependency:build-classpath", f"-Dmdep.outputFile={cached}"]
        try:
            subprocess.run(
                ["mvn", "-B", "-q", "-f", POM, *goal], capture_output=True, text=True, check=True, timeout=240
            )
        except subprocess.SubprocessError as error:
            raise Unavailable(f"Maven could not supply Kafka: {str(getattr(error, 'stdout', ''))[:300]}") from None
    return cached.read_text()


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


class ApacheKafka(Administration):
    """Plain text at `address`, TLS and SASL at `sasl_address`, and mutual TLS at `mtls_address`.

    All who sign in there may do anything. The user at `limited_address` can be denied rights.
    """

    def __init__(self, folder, jvm=QUICK_JVM):
        self.folder = Path(folder)
        self.address, self.sasl_address, self.mtls_address, self.limited_address, self._controller = (
            f"127.0.0.1:{free_port()}" for _ in range(5)
        )
        self.credentials = make_credentials(self.folder)
        properties = (
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self.credentials.token_keys.as_uri()}",
        )
        self._java = ["java", *jvm, "-Xmx768m", *properties, "-cp", class_path()]
        self._process = None
        self._second_properties = None
        user = f"name={self.credentials.username},password={self.credentials.password}"
        scram = [f"--add-scram=SCRAM-SHA-{bits}=[{user}]" for bits in (256, 512)]
        self._properties = self._format("server", self._config(), *scram)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def pid(self):
        return self._process.pid

    def java(self, *arguments, **options):
        """Run a class or a source file with Kafka's own clients on the class path."""
        return subprocess.run([*self._java, *map(str, arguments)], capture_output=True, text=True, **options)

    @property
    def limited_settings(self):
        self.allow_limited_user_everything()
        return {
            "bootstrap_servers": self.limited_address,
            "security_protocol": "SASL_PLAINTEXT",
            "sasl_username": LIMITED_USER,
            "sasl_password": self.credentials.password,
        }

    def start(self):
        if not self._process or self._process.poll() is not None:
            self._process = self._launch(self._properties, self.address, FIRST_BROKER)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextlib.contextmanager
    def second_broker(self):
        """Another broker, at plain text only. Delete the topics that were made meanwhile, as it may hold them."""
        address = f"127.0.0.1:{free_port()}"
        listeners = {"listeners": f"PLAINTEXT://{address}", "advertised.listeners": f"PLAINTEXT://{address}"}
        own = {"process.roles": "broker", "node.id": SECOND_BROKER, "log.dirs": self.folder / "second-data"}
        self._second_properties = self._format("second", self._config() | listeners | own, "--ignore-formatted")
        process = self._launch(self._second_properties, address, SECOND_BROKER)
        try:
            self.await_state(lambda: SECOND_BROKER in self.cluster().brokers)
            yield
        finally:
            process.terminate()
            try:
                process.wait(START_SECONDS)
            finally:
                process.kill()
            self.await_state(lambda: SECOND_BROKER not in self.cluster().brokers)

    def create_short_of_replicas(self, name, **config):
        """A topic that needs two replicas in sync, of which one is on a broker that is down.

        One broker alone cannot show this, as Kafka asks for no more replicas in sync than a topic has.
        """
        if not self._second_properties:
            with self.second_broker():
                pass
        self.create_topic(name, replicas=[FIRST_BROKER, SECOND_BROKER], **{"min.insync.replicas": 2} | config)

    def _launch(self, properties, address, number):
        log = self.folder / ("broker.log" if number == FIRST_BROKER else "second.log")
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", properties]
            process = subprocess.Popen([*WITH_PARENT, *command], stdout=output, stderr=output, cwd=self.folder)
        deadline = time.monotonic() + START_SECONDS
        while not _answers(address):
            if process.poll() is not None or time.monotonic() > deadline:
                process.kill()
                process.wait()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)
        return process

    def _format(self, name, config, *options):
        properties = self.folder / f"{name}.properties"
        properties.write_text("".join(f"{key}={value}\n" for key, value in config.items()))
        cluster = base64.urlsafe_b64encode(b"gridverdict-test").decode().rstrip("=")
        done = self.java("kafka.tools.StorageTool", "format", "-t", cluster, "-c", properties, *options)
        if "UnsupportedClassVersionError" in done.stderr:
            raise Unavailable("Kafka needs Java 17 or later")
        if done.returncode:
            raise RuntimeError(f"Kafka's storage could not be formatted:\n{done.stderr[-3000:]}")
        return properties

    def _config(self):
        addresses = {
            "PLAINTEXT": self.address,
            "SASL_SSL": self.sasl_address,
            "SSL": self.mtls_address,
            "SASL_PLAINTEXT": self.limited_address,
        }
        listeners = ",".join(f"{protocol}://{address}" for protocol, address in addresses.items())
        protocols = ",".join(f"{protocol}:{protocol}" for protocol in addresses)
        security = "org.apache.kafka.common.security"
        plain = f'{security}.plain.PlainLoginModule required user_{{}}="{self.credentials.password}";'
        validator = f"{security}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        oauth = "listener.name.sasl_ssl.oauthbearer"
        scram = f"{security}.scram.ScramLoginModule required;"
        # Size limits are left at their defaults on purpose.
        return {
            "process.roles": "broker,controller",
            "node.id": FIRST_BROKER,
            "controller.quorum.voters": f"{FIRST_BROKER}@{self._controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{self._controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "log.cleaner.dedupe.buffer.size": 8 * 2**20,
            "log.cleaner.backoff.ms": 1000,
            "num.network.threads": 2,  # for each listener
            "log.index.size.max.bytes": 2**20,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.credentials.ca,
            "listener.name.ssl.ssl.client.auth": "required",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:{self.credentials.username};User:CN=client",
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": plain.format(LIMITED_USER),
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            f"{oauth}.sasl.jaas.config": f"{security}.oauthbearer.OAuthBearerLoginModule required;",
            f"{oauth}.sasl.server.callback.handler.class": validator,
            f"{oauth}.connections.max.reauth.ms": 3_600_000,  # or sooner, when the token expires
            # Kafka 4.1.0's default checks neither a token's signature nor its expiry.
            "sasl.oauthbearer.jwt.validator.class": f"{security}.oauthbearer.BrokerJwtValidator",
            "sasl.oauthbearer.jwks.endpoint.url": self.credentials.token_keys.as_uri(),
            "sasl.oauthbearer.expected.audience": AUDIENCE,
            "sasl.oauthbearer.clock.skew.seconds": 0,
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain.format(self.credentials.username),
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        }


def _answers(address):
    config = {"bootstrap.servers": address, "log_level": 0, "reconnect.backoff.max.ms": 100}
    try:
        return bool(AdminClient(config).list_topics(timeout=1).brokers)
    except KafkaException:
        return False
