"""Fixtures for the tools that are not Python: Kafka and Prometheus."""

import os
import shutil

import pytest

pytest_plugins = ["tests.support.command_line"]


def pytest_addoption(parser):
    parser.addoption("--require-tools", action="store_true", help="fail, not skip, without a tool such as Kafka")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """For pytest-xdist: one worker has all tests that need Kafka, and so the only broker. Other files stay whole."""
    for item in items:
        needs_kafka = not {"_own_kafka", "real_broker"}.isdisjoint(getattr(item, "fixturenames", ()))
        item.add_marker(pytest.mark.xdist_group("kafka" if needs_kafka else item.nodeid.partition("::")[0]))


@pytest.fixture(scope="session")
def lacking(pytestconfig):
    """Call it with the reason why a test cannot run here."""

    def give_up(reason):
        (pytest.fail if pytestconfig.getoption("--require-tools") else pytest.skip)(reason)

    return give_up


@pytest.fixture(scope="session")
def promtool(lacking):
    return shutil.which("promtool") or lacking("promtool is not installed")


@pytest.fixture(scope="session")
def prometheus(lacking):
    return shutil.which("prometheus") or lacking("Prometheus is not installed")


@pytest.fixture(scope="session")
def _own_kafka(tmp_path_factory):
    """Apache Kafka, started once for the whole run, or the reason why not."""
    from testbed.broker import ApacheKafka, Unavailable

    if os.environ.get("KAFKA_BOOTSTRAP_SERVERS"):
        yield "this test needs a broker of its own, and KAFKA_BOOTSTRAP_SERVERS is set"
        return
    try:
        kafka = ApacheKafka(tmp_path_factory.mktemp("kafka"))
    except Unavailable as error:
        yield f"this test needs Apache Kafka, and {error}"
        return
    with kafka:
        yield kafka


@pytest.fixture
def apache_kafka(_own_kafka, lacking):
    """A broker that the test may kill, with TLS and SASL listeners."""
    if isinstance(_own_kafka, str):
        lacking(_own_kafka)
    _own_kafka.start()
    return _own_kafka


@pytest.fixture
def real_broker(request):
    """HOST:PORT of a real cluster."""
    return os.environ.get("KAFKA_BOOTSTRAP_SERVERS") or request.getfixturevalue("apache_kafka").address


@pytest.fixture
def any_broker(request, _own_kafka):
    """HOST:PORT of a real cluster if there can be one, else of the embedded broker."""
    insisting = os.environ.get("KAFKA_BOOTSTRAP_SERVERS") or request.config.getoption("--require-tools")
    if insisting or not isinstance(_own_kafka, str):
        yield request.getfixturevalue("real_broker")
        return
    from gridverdict.stream.cli.demo.broker import embedded_broker

    with embedded_broker() as address:
        yield address
