"""Compiled kernels, and the threads that run them on all cores."""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Everything but "no NaNs" and "no infinities": kernels must still be able to test for those.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: F) -> F:
    """Compile `function` with numba at its first call, and keep the machine code on disk.

    A kernel releases the GIL, so `parallel_map` spreads it over the cores. It cannot call another kernel.
    """
    lock = threading.Lock()

    @functools.cache
    def compile_once() -> Callable[..., Any]:
        import numba

        jit = functools.partial(numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
        try:
            return jit(cache=True)(function)
        except RuntimeError:  # no folder is writable, so compile in every run
            return jit()(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with lock:
            machine_code = compile_once()
        return machine_code(*arguments)

    return cast(F, call)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order, computed on all cores. The first failure cancels the rest."""
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
