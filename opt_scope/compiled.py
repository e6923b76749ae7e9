"""Compiled kernels, and the threads that run them on all cores."""

import collections
import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Everything but "no NaNs" and "no infinities": kernels must still be able to test for those.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


_helpers: list[Callable[..., Any]] = []  # that numba has yet to be told of
_compiling = threading.Lock()


def helper(function: F) -> F:
    """A function that kernels may call. After changing one, delete the cached kernels of other files that call it."""
    _helpers.append(function)
    return function


def kernel(function: F) -> F:
    """Compile `function` with numba at its first call, and keep the machine code on disk.

    A kernel releases the GIL, so `parallel_map` spreads it over the cores. It can call a `helper`, but no kernel.
    """

    @functools.cache
    def compile_once() -> Callable[..., Any]:
        import numba.extending

        from opt_scope.vectors import teach_numba

        teach_numba()
        while _helpers:
            numba.extending.register_jitable(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(_helpers.pop())
        jit = functools.partial(numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
        try:
            return jit(cache=True)(function)
        except RuntimeError:  # no folder is writable, so compile in every run
            return jit()(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with _compiling:
            machine_code = compile_once()
        return machine_code(*arguments)

    return cast(F, call)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For small matrices that `parallel_map` spreads. The linear algebra's own threads would only spin beside it."""
    return _blas().limit(limits=1, user_api="blas")


@functools.cache
def _blas() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


_on_checkpoint: contextvars.ContextVar[Callable[[], object] | None] = contextvars.ContextVar("checkpoint", default=None)


@contextlib.contextmanager
def interruptible(check: Callable[[], object]) -> Iterator[None]:
    """In this block, and in this thread, long computations call `check` often. It may raise to end them."""
    token = _on_checkpoint.set(check)
    try:
        yield
    finally:
        _on_checkpoint.reset(token)


def checkpoint() -> None:
    if check := _on_checkpoint.get():
        check()


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order, computed on all cores. The first failure cancels the rest.

    The calling thread takes items too. So a call from within another never waits for a free thread.
    """
    waiting, results = collections.deque(enumerate(items)), {}
    failures: list[BaseException] = []

    def work() -> None:
        try:
            while not failures:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                checkpoint()
                results[index] = function(item)
        except BaseException as error:
            failures.append(error)

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(cores(), len(waiting)) - 1)]
    work()
    for started in [one for one in helpers if not one.cancel()]:
        started.result()
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(results))]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked one inherits no threads."""
    return ThreadPoolExecutor(cores(), "opt-scope")
