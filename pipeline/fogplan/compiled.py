"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code between runs, and let threads run it side by side.

    numba caches beside the source, or in the user's cache folder where the package is read-only.
    """
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # neither place can be written to
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
