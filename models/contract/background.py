"""Where slow background work runs, so that it delays no verdict."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Background(Protocol):
    """Something that runs jobs beside the events, such as another process."""

    def submit(self, seconds: float, job: Callable[..., T], *arguments: Any) -> Future[T]:
        """Queue a picklable job and return at once. The future fails if the job runs for longer than `seconds`."""
