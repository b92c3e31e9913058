"""The decorators that compile a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache

from srptw.cache import folder

F = TypeVar("F", bound=Callable[..., Any])

# Numba gives record arrays attribute access, which no static type describes.
Array = Any
Row = Any

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _SharedCache(FunctionCache):
    """Numba's cache of one function, for processes that compile side by side.

    Unlocked, two of them could store different signatures of that function under one file name.
    """

    def save_overload(self, sig: Any, data: Any) -> None:
        with FileLock(folder() / "lock"):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk."""
    config: Any = numba.config
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    own_setting, config.CACHE_DIR = config.CACHE_DIR, str(folder())  # read once, by the new cache
    try:
        compiled._cache = _SharedCache(function)  # type: ignore[no-untyped-call]
    finally:
        config.CACHE_DIR = own_setting
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that kernels call, and that allocates nothing.

    Without reference counting, passing a named tuple of arrays costs no atomic operation for each of them.
    Inlined, it is not copied either. Python cannot call it, which saves a quarter of the time to compile.
    """
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """Compile a function by pasting it into its callers. Unlike an `inner` one, it may return a slice."""
    return cast(F, numba.njit(inline="always")(function))
