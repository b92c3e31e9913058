from functools import cache

import numba


@cache
def from_python(inner):
    """Python cannot call an inner function but through a compiled one."""
    return numba.njit(lambda *arguments: inner(*arguments))
