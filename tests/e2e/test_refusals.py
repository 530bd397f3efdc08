"""The real engine on Apache Kafka, when a topic takes nothing: the service says why, and loses no event."""

from testbed.deployment import REAL, wait_for
from tests.support.valley import flags, load


def as_limited_user(apache_kafka):
    return {f"GRIDVERDICT_{name.upper()}": value for name, value in apache_kafka.limited_settings.items()}


def unready_because(service, cause):
    wait_for(lambda: cause in service.get("/readyz")[1], f"/readyz to say '{cause}'")
    assert service.get("/readyz")[0] == 503


def test_too_few_replicas_fail_readiness_and_count_as_lag_until_they_are_back(apache_kafka, kafka):
    apache_kafka.create_short_of_replicas(kafka.topic("verdicts"))
    service = kafka.serve(*flags(), "--delivery-seconds", 3, program=REAL).wait_until_ready()
    kafka.send([load(0, 150), load(1, 151)])
    unready_because(service, "min.insync.replicas")
    wait_for(lambda: len(service.logs("partitions assigned")) > 1 and service.metric("consumer_lag") == 2, "a retry")
    assert service.get("/readyz")[0] == 503
    assert service.metric("failing", cause="not_enough_replicas") == 1

    apache_kafka.configure_topic(kafka.topic("verdicts"), {"min.insync.replicas": 1})
    kafka.reader("verdicts").wait_for_id("v-1")
    service.wait_until_ready()
    wait_for(lambda: service.metric("consumer_lag") == 0, "the lag to go")
    assert not service.metric("failing")


def test_missing_write_right_is_named_and_backed_off_from_and_repeats_no_alert(apache_kafka, kafka):
    variables = as_limited_user(apache_kafka)
    apache_kafka.deny(kafka.topic("verdicts"), "WRITE")
    kafka.create("loads")
    kafka.send([load(0, 240)])
    service = kafka.serve(*flags(), "--bootstrap-servers", apache_kafka.limited_address, program=REAL, **variables)
    wait_for(lambda: len(service.logs("denies a right")) >= 3, "three attempts")
    unready_because(service, f"{kafka.topic('verdicts')}: the Write right")
    assert [entry["retry_seconds"] for entry in service.logs("denies a right")][:3] == [0.5, 1, 2]
    assert service.logs("no connection") == []
    assert len(kafka.reader("redispatch").read()) <= 1

    apache_kafka.allow(kafka.topic("verdicts"), "WRITE")
    kafka.reader("verdicts").wait_for_id("v-0")
    service.wait_until_ready()


def test_size_limit_that_may_not_be_read_is_named_and_then_kept(apache_kafka, kafka):
    variables = as_limited_user(apache_kafka)
    kafka.create("verdicts", max_message_bytes=5000)
    apache_kafka.deny(kafka.topic("verdicts"), "DESCRIBE_CONFIGS")
    limited = ("--bootstrap-servers", apache_kafka.limited_address, "--compression", "none")
    service = kafka.serve("--grid", "v=case118", "--no-headroom", *limited, program=REAL, **variables)
    service.wait_until_ready()
    kafka.send([load(0, 4200)])
    assert "operating_point" in kafka.reader("verdicts").wait_for_id("v-0")["overflow"]["fields"]
    assert "max.message.bytes" in service.logs("too large for its topic")[0]["cause"]
    assert service.logs("no connection") == []
