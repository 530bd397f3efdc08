"""Certified feasibility verdicts for AC power grids."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridverdict._functions import InputError, Rejection, Verdict, replay, solve

__all__ = ["InputError", "Rejection", "Verdict", "replay", "solve"]

if not TYPE_CHECKING:
    # Every submodule passes through here, the command line too, so nothing is imported until it is asked for.
    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'gridverdict' has no attribute '{name}'")
        from gridverdict import _functions

        return getattr(_functions, name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
