"""Errors that a user can mend. Their text is shown as it is, without a traceback."""


class InputError(ValueError):
    """A case, policy, setting or file that cannot be used."""


class RejectedEvent(InputError):
    """An event that was not applied. `reason` is a short fixed code, safe as a metric label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return self.detail
