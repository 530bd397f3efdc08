"""Scan windows: the readings of one scan arrive as many events, and only the whole scan is a real state."""

# A feed whose clock is stuck stays in one window for ever. No real scan has this many messages.
MOST_EVENTS = 100_000


class ScanWindow:
    """The open window of a stream of applied events. It has no clock; its owner closes it when the feed falls silent.

    Windows are `seconds` long, counted from the epoch. A late event joins the open window. With `seconds` None, each
    event is a window of its own.
    """

    def __init__(self, seconds: float | None) -> None:
        self.seconds = seconds
        self._events = 0
        self._open = 0
        self._late: int | None = None  # the latest of the earlier windows that have joined the open one

    def closes_at(self, time: float) -> bool:
        """Whether the open window's verdict is due before an event of this time is applied."""
        if not self._events:
            return False
        if not self.seconds or self._events >= MOST_EVENTS:
            return True
        window = self._window(time)
        # After one event stamped far ahead, all others are late. Their own windows must still close.
        return window > self._open or (self._late is not None and self._late < window < self._open)

    def add(self, time: float) -> None:
        self._events += 1
        if not self.seconds:
            return
        window = self._window(time)
        if self._events == 1 or window > self._open:
            self._open = window
        elif window < self._open:
            self._late = window if self._late is None else max(window, self._late)

    def close(self) -> None:
        self._events = 0
        self._late = None

    def _window(self, time: float) -> int:
        assert self.seconds
        # In whole microseconds, as times are, so that 0.3 s is in the fourth window of 0.1 s.
        return round(time * 1e6) // max(round(self.seconds * 1e6), 1)
