import os
import subprocess
import sys
import time

import pytest

from gridverdict.stream.runtime.background import BackgroundProcess


@pytest.fixture
def side():
    with BackgroundProcess() as side:
        yield side


def test_jobs_share_one_child_at_the_lowest_priority_and_may_print(side):
    futures = [side.submit(30, os.getpid), side.submit(30, os.write, 1, b"noise"), side.submit(30, os.getpid)]
    assert futures[0].result() == futures[2].result() != os.getpid()
    assert side.submit(30, os.nice, 0).result() == 19


def test_job_that_overruns_is_killed_and_the_next_gets_a_new_child(side):
    first = side.submit(30, os.getpid).result()
    stuck = side.submit(0.05, time.sleep, 600)
    after = side.submit(30, os.getpid)
    assert isinstance(stuck.exception(), TimeoutError)
    assert after.result() != first
    with pytest.raises(ProcessLookupError):
        os.kill(first, 0)


def test_failures_reach_the_future_and_later_jobs_still_run(side):
    assert isinstance(side.submit(30, int, "x").exception(), ValueError)
    assert "pickle" in str(side.submit(30, lambda: 1).exception())
    assert isinstance(side.submit(30, os._exit, 3).exception(), ChildProcessError)
    assert side.submit(30, abs, -2).result() == 2


def test_closing_fails_every_job_without_waiting_for_it(side):
    futures = [side.submit(600, time.sleep, 600) for _ in range(2)]
    side.close()
    futures.append(side.submit(30, abs, 1))
    assert [type(future.exception(0)) for future in futures] == [ChildProcessError] * 3


def test_child_ends_when_its_parent_is_killed():
    instance = (
        "import time; from gridverdict.stream.runtime.background import BackgroundProcess; side = BackgroundProcess();"
        "side.submit(30, abs, 1).result(); side.submit(600, time.sleep, 600); print(flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", instance], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as parent:
        parent.stdout.readline()
        parent.kill()
        # The child shares the parent's standard error, so that pipe closes only when both have ended.
        assert parent.communicate(timeout=60) == (b"", b"")
