import pytest

from tests.kafka.harness import Deployment

pytest.register_assert_rewrite("tests.kafka.streams")


def _deployment(address, folder):
    with Deployment(address, folder) as deployment:
        yield deployment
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
