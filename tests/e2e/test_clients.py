"""Secured clusters, and events from other people's producers."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support.streams import TOTAL_MW, Stream, event

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")


def over_sasl(broker, mechanism):
    return [
        *("--bootstrap-servers", broker.sasl_address, "--security-protocol", "SASL_SSL"),
        *("--tls-ca-file", broker.credentials.ca),
        *("--sasl-mechanism", mechanism, "--sasl-username", broker.credentials.username),
    ]


def over_mutual_tls(broker):
    return [
        *("--bootstrap-servers", broker.mtls_address, "--security-protocol", "SSL"),
        *("--tls-ca-file", broker.credentials.ca),
        *("--tls-cert-file", broker.credentials.certificate, "--tls-key-file", broker.credentials.key),
    ]


def test_service_works_over_tls_with_scram_and_logs_no_secret(apache_kafka, kafka, tmp_path):
    password, secret = apache_kafka.credentials.password, tmp_path / "password"
    secret.write_text("not-the-password\n")
    flags = (*over_sasl(apache_kafka, "SCRAM-SHA-512"), "--sasl-password-file", secret, "--log-level", "debug")
    service = kafka.serve("--grid", "a=case14", *flags)
    assert "Authentication failed" in service.wait_for_log("signing in to the broker failed")["cause"]

    secret.write_text(f"{password}\r\n")  # a renewed secret needs no restart
    service.wait_until_ready()
    kafka.send([event(0, 7, 10)])
    assert kafka.reader("verdicts").wait_for_id("a-0")["load_mw"] == pytest.approx(TOTAL_MW + 10)
    service.stop()
    assert password not in service.log_path.read_text() and "not-the-password" not in service.log_path.read_text()


@pytest.mark.parametrize("method", ["PLAIN", "SCRAM-SHA-256", "mutual TLS"])
def test_other_ways_to_authenticate_reach_the_cluster(apache_kafka, kafka, method):
    if method == "mutual TLS":
        flags = over_mutual_tls(apache_kafka)
        secret = {"GRIDVERDICT_TLS_KEY_PASSWORD": apache_kafka.credentials.key_password}
    else:
        flags = over_sasl(apache_kafka, method)
        secret = {"GRIDVERDICT_SASL_PASSWORD": apache_kafka.credentials.password}
    done = kafka.run("publish", "-", *flags, input=json.dumps(event(0, 7, 10)), **secret)
    assert done.returncode == 0, done.stderr
    assert kafka.reader("loads").wait_for_count(1)[0]["id"] == "a-0"


def test_untrusted_broker_and_locked_key_are_named_as_the_cause(apache_kafka, kafka):
    untrusted = kafka.run("watch", "--bootstrap-servers", apache_kafka.mtls_address, "--security-protocol", "SSL")
    assert untrusted.returncode == 2 and "certificate verify failed" in untrusted.stderr
    locked = kafka.run("serve", "--grid", "a=case14", *over_mutual_tls(apache_kafka))
    assert locked.returncode == 2 and "tls_key_password" in locked.stderr


def test_events_from_java_and_librdkafka_are_read_in_every_compression(apache_kafka, kafka, lacking):
    if not shutil.which("javac"):
        lacking("Java's producer needs a JDK")
    java = Stream("java")
    native = Stream("native")
    padding = {"meta": {"note": 500 * "a"}}  # librdkafka compresses only where that helps
    kafka.serve(
        "--grid", "java=case14", "--grid", "native=case14", "--workers", 1, "--partitions", 7
    ).wait_until_ready()

    keyed_only = [{key: value for key, value in each.items() if key != "grid"} for each in java.take(len(CODECS))]
    lines = "".join(f"{codec} {json.dumps(each)}\n" for codec, each in zip(CODECS, keyed_only, strict=True))
    sent = apache_kafka.java(
        Path(__file__).with_name("Send.java"), kafka.address, kafka.topic("loads"), "java", input=lines
    )
    assert sent.returncode == 0, sent.stderr
    for codec in CODECS:
        kafka.send([each | padding for each in native.take(3)], producer=kafka.producer(**{"compression.type": codec}))
    assert kafka.run("publish", "-", input=json.dumps(java.take(1)[0])).returncode == 0

    for stream in (java, native):
        kafka.reader("verdicts").wait_for_id(stream.last_id)
        stream.check(kafka.reader("verdicts").messages)
    assert not kafka.services[0].logs("several partitions"), "publish must pick the partition that Java picks"


def test_aborted_transaction_is_never_applied(kafka):
    kafka.serve("--grid", "a=case14").wait_until_ready()
    producer = kafka.producer(**{"transactional.id": kafka.prefix})
    producer.init_transactions()
    for update, end in ((event(0, 7, 10), producer.abort_transaction), (event(1, 8, 5), producer.commit_transaction)):
        producer.begin_transaction()
        kafka.send([update], producer=producer)
        end()
    (verdict,) = kafka.reader("verdicts").wait_for_count(1)
    assert (verdict["event_id"], verdict["load_mw"]) == ("a-1", pytest.approx(TOTAL_MW + 5))
