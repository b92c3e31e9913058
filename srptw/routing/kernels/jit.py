"""The decorators that compile a function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.extending import overload

from srptw.routing.kernels.cache import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])

# Numba gives record arrays attribute access, which no static type describes.
Array = Any
Row = Any

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL: dict[str, Any] = _OPTIONS | {"_nrt": True, "nogil": True}
_INNER: Any = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}


class _SharedCache(FunctionCache):
    """Numba's cache of one function, for processes that compile side by side.

    Unlocked, two of them could store different signatures of that function under one file name.
    """

    def save_overload(self, sig: Any, data: Any) -> None:
        with FileLock(kernel_folder() / "lock"):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def kernel(function: F) -> F:
    """Compile a function that Python calls or that allocates, and keep the result on disk."""
    config: Any = numba.config
    compiled: Any = numba.njit(**_KERNEL)(function)
    own_setting, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())  # read once, by the new cache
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
    return cast(F, numba.njit(**_INNER)(function))


def switch(functions: Mapping[str, Callable[..., Any]], usual: int = 1) -> Callable[..., Any]:
    """Return an inner function that calls one of `functions`, which all take the same arguments.

    Its own first argument is that one's position among them. If the position is given as a bool, only the
    `usual` one or two at the head of the table are compiled, which halves the wait for their users.
    """

    def call(which: int, *arguments: Any) -> Any:
        raise TypeError("only compiled code can call a switch")

    def compiled(which, *arguments):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return _chain(list(functions.values())[: usual if which == numba.boolean else None])

    overload(call, jit_options=_INNER)(compiled)
    return call


def _chain(functions: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    first, *rest = functions
    if not rest:
        return lambda which, *arguments: first(*arguments)
    if len(rest) == 1:
        second = rest[0]
        return lambda which, *arguments: second(*arguments) if which else first(*arguments)
    other = inner(_chain(rest))
    return lambda which, *arguments: other(which - 1, *arguments) if which else first(*arguments)


def inlined(function: F) -> F:
    """Compile a function by pasting it into its callers. Unlike an `inner` one, it may return a slice."""
    return cast(F, numba.njit(inline="always")(function))
