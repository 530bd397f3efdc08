import platform
import subprocess
import sys

import pytest

# In a process of its own, since what earlier tests left in the heap would take the buffers.
FREED_UNDER_A_LIVE_BUFFER = """
import psutil
from gridverdict.stream.service.workers.memory import trim_heap
buffers = [b"x" * 50_000 for _ in range(1000)]
del buffers[:-1]
before = psutil.Process().memory_info().rss
trim_heap()
print(before - psutil.Process().memory_info().rss)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc holds on to freed memory in this way")
def test_freed_memory_goes_back_to_the_system():
    returned = subprocess.check_output([sys.executable, "-c", FREED_UNDER_A_LIVE_BUFFER])
    assert int(returned) > 45_000_000
