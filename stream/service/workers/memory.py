"""One memory budget for all of the service's processes.

When a container runs out, Kubernetes has the kernel kill every process in it. Ending one child first costs far less.
"""

import asyncio
import contextlib
import ctypes
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path

import psutil

from gridverdict.stream.config.settings import Settings
from gridverdict.stream.messages import logs

MEGABYTE = 2**20
USABLE_SHARE = 0.85  # the rest is for shared libraries, the kernel, and what is taken between two looks
LOOK_SECONDS = 0.1  # a process can fill about 100 MB in this time
LISTING_SECONDS = 1.0  # finding the children means reading about every process of the machine
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def budget(settings: Settings) -> int:
    """In bytes."""
    if settings.memory_mb:
        return settings.memory_mb * MEGABYTE
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def trim_heap() -> None:
    """Give freed memory back to the system. Of its own accord, glibc gives back only the top of its heap."""
    if sys.platform == "linux" and (malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        malloc_trim(ctypes.c_size_t(0))


def choose_victim(sizes: dict[int, int], workers: Collection[int], excess: float) -> int:
    """The largest background process if that frees enough, since no event waits for it. Else the largest of all."""
    enough = [pid for pid, size in sizes.items() if pid not in workers and size >= excess]
    return max(enough or sizes, key=sizes.__getitem__)


async def guard(limit: int, workers: Callable[[], Collection[int]], note_kill: Callable[[int], None]) -> None:
    """Until cancelled, end one of our own descendants whenever all together come close to `limit` bytes."""
    ourselves = psutil.Process()
    listed_at = -LISTING_SECONDS
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        if time.monotonic() - listed_at >= LISTING_SECONDS:
            children = {child.pid: child for child in await asyncio.to_thread(ourselves.children, recursive=True)}
            listed_at = time.monotonic()
        sizes = {pid: _private_bytes(child) for pid, child in children.items()}
        used = _private_bytes(ourselves) + sum(sizes.values())
        if sizes and (excess := used - USABLE_SHARE * limit) > 0:
            pid = choose_victim(sizes, workers(), excess)
            logs.error(
                "ending a process, as the service is running out of memory",
                pid=pid,
                its_mb=sizes[pid] // MEGABYTE,
                used_mb=used // MEGABYTE,
                budget_mb=limit // MEGABYTE,
            )
            note_kill(pid)
            with contextlib.suppress(psutil.Error):
                children.pop(pid).kill()


def _private_bytes(process: psutil.Process) -> int:
    """Pages of files are shared among the processes, and the kernel can take them back."""
    try:
        memory = process.memory_info()
    except psutil.Error:
        return 0
    return memory.rss - getattr(memory, "shared", 0)
