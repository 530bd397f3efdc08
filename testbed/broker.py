"""Real Apache Kafka on 127.0.0.1: one KRaft node, resolved through Maven. The benchmarks use it too."""

import base64
import hashlib
import os
import random
import secrets
import shutil
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[1] / "build" / "kafka"
START_SECONDS = 180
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


@dataclass(frozen=True)
class Credentials:
    username: str
    password: str
    key_password: str
    ca: Path
    certificate: Path
    key: Path


class ApacheKafka:
    """Plain text at `address`, TLS and SASL at `sasl_address`, and mutual TLS at `mtls_address`."""

    def __init__(self, folder, jvm=QUICK_JVM):
        self.folder = Path(folder)
        self._java = ["java", *jvm, "-Xmx768m", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", class_path()]
        self.address, self.sasl_address, self.mtls_address, self._controller = (
            f"127.0.0.1:{free_port()}" for _ in range(4)
        )
        self.credentials = self._make_credentials()
        self._process = None
        self._properties = self.folder / "server.properties"
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in self._config().items()))
        self._format()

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

    def start(self):
        if self._process and self._process.poll() is None:
            return
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", self._properties]
            self._process = subprocess.Popen([*WITH_PARENT, *command], stdout=output, stderr=output, cwd=self.folder)
        deadline = time.monotonic() + START_SECONDS
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _answers(self):
        config = {"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 100}
        try:
            return bool(AdminClient(config).list_topics(timeout=1).brokers)
        except KafkaException:
            return False

    def _format(self):
        cluster = base64.urlsafe_b64encode(b"gridverdict-test").decode().rstrip("=")
        user = f"name={self.credentials.username},password={self.credentials.password}"
        scram = [f"--add-scram=SCRAM-SHA-{bits}=[{user}]" for bits in (256, 512)]
        done = self.java("kafka.tools.StorageTool", "format", "-t", cluster, "-c", self._properties, *scram)
        if "UnsupportedClassVersionError" in done.stderr:
            raise Unavailable("Kafka needs Java 17 or later")
        if done.returncode:
            raise RuntimeError(f"Kafka's storage could not be formatted:\n{done.stderr[-3000:]}")

    def _config(self):
        listeners = f"PLAINTEXT://{self.address},SASL_SSL://{self.sasl_address},SSL://{self.mtls_address}"
        security = "org.apache.kafka.common.security"
        account = f'user_{self.credentials.username}="{self.credentials.password}"'
        scram = f"{security}.scram.ScramLoginModule required;"
        # Size limits are left at their defaults on purpose.
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self._controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{self._controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,CONTROLLER:PLAINTEXT",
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
            "log.index.size.max.bytes": 2**20,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.credentials.ca,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": f"{security}.plain.PlainLoginModule required {account};",
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        }

    def _make_credentials(self):
        """A throw-away authority, and a certificate each for the broker and a client."""

        def openssl(arguments):
            subprocess.run(["openssl", *arguments.split()], cwd=self.folder, check=True, capture_output=True)

        key_password = secrets.token_hex(8)
        request = "req -newkey rsa:2048 -subj /CN={0} -keyout {0}.key"
        authority = "-x509 -days 2 -nodes -addext keyUsage=critical,keyCertSign -out ca.crt"
        openssl(f"{request.format('ca')} {authority}")
        (self.folder / "leaf.cnf").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
        for name, protection in (("broker", "-nodes"), ("client", f"-passout pass:{key_password}")):
            openssl(f"{request.format(name)} {protection} -out {name}.csr")
            signer = "-CA ca.crt -CAkey ca.key -CAcreateserial -days 2 -extfile leaf.cnf"
            openssl(f"x509 -req -in {name}.csr {signer} -out {name}.crt")
        parts = [(self.folder / name).read_text() for name in ("broker.key", "broker.crt")]
        (self.folder / "broker.pem").write_text("".join(parts))
        files = (self.folder / name for name in ("ca.crt", "client.crt", "client.key"))
        return Credentials("operator", secrets.token_hex(12), key_password, *files)
