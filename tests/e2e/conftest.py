import socket
import sys

import pytest

from testbed.deployment import Deployment

pytest.register_assert_rewrite("tests.support.streams")

STAND_IN = (sys.executable, "-m", "tests.support.standin")


def _deployment(address, folder, has_topics=True):
    with Deployment(address, folder, program=STAND_IN) as deployment:
        yield deployment
    if has_topics:
        deployment.delete_topics()
    for service in deployment.services:
        log = service.log_path.read_text()
        print(log)  # pytest shows it if the test failed
        assert "\nTraceback" not in f"\n{log}"


@pytest.fixture
def anywhere(any_broker, tmp_path):
    yield from _deployment(any_broker, tmp_path)


@pytest.fixture
def kafka(real_broker, tmp_path):
    yield from _deployment(real_broker, tmp_path)


@pytest.fixture
def nowhere(tmp_path):
    """At a port that is ours and refuses connections."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield from _deployment(f"127.0.0.1:{closed.getsockname()[1]}", tmp_path, has_topics=False)
