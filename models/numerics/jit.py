"""How inner loops are compiled. Numba keeps the machine code on disk, so only the first run pays for it."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.extending import intrinsic
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Indices = NDArray[np.uint32]

_COMPILED = (Dispatcher, _Intrinsic)


def strict(function: F) -> F:
    """IEEE arithmetic in the order written, as the rounding margins of certificates assume."""
    return _compile(function, fastmath=False)


def fast_math(function: F) -> F:
    """Sums may be fused and reordered. For code that only looks for points."""
    return _compile(function, fastmath={"contract", "reassoc", "arcp", "nsz"})


def monomorphic(kernel: F) -> F:
    """Calls a compiled loop without looking at the types of its arguments, which can take longer than the loop.

    Only for callers that pass the same types every time, as with buffers of their own: nothing checks it.
    """
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            jitted = hasattr(kernel, "compile")  # not under NUMBA_DISABLE_JIT
            entry = cast(Any, kernel).compile(tuple(map(numba.typeof, arguments))) if jitted else kernel
        return entry(*arguments)

    return cast(F, call)


def doubles(*arrays: Any) -> list[NDArray[np.float64]]:
    """In the layout that a monomorphic loop expects, for arrays that come from elsewhere."""
    return [np.ascontiguousarray(array, np.float64) for array in arrays]


def _compile(function: F, **options: Any) -> F:
    try:
        kernel = numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # nowhere to write the cache
        return cast(F, numba.njit(function, error_model="numpy", **options))
    # Numba looks at a loop's own file alone, and would keep machine code that has the old text of what it calls.
    with suppress(AttributeError):
        cast(Any, kernel)._cache._cache_file._source_stamp = _stamps(function.__module__)
    return cast(F, kernel)


@cache
def _stamps(module: str) -> tuple[tuple[float, int], ...]:
    """Of a module's file, and of each of this package's files that it imports a compiled function from."""
    own = sys.modules[module]
    sources = {getattr(value, "__module__", "") for value in vars(own).values() if isinstance(value, _COMPILED)}
    others = sorted(name for name in sources - {module} if name.startswith("gridverdict."))
    status = Path(own.__file__ or "").stat()
    return ((status.st_mtime, status.st_size), *(stamp for name in others for stamp in _stamps(name)))


def indices(values: Any) -> Indices:
    """Unsigned, so that compiled loops need not test for negative indices."""
    return np.ascontiguousarray(values, np.uint32)


def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    return numba.float64(numba.float64, numba.float64, numba.float64), lambda _, builder, __, args: builder.fma(*args)


fused_multiply_add = cast(Callable[[float, float, float], float], intrinsic(_fused))
