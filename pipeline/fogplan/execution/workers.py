"""Where tasks run: in this process, in local processes, or on a Dask cluster."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from fogplan.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 10
_WAKE_S = 0.1
_MOST_THREADS, _CLUSTER_DEPTH = 8, 8


def when_done(task: Future[Result]) -> Future[Result]:
    """Wait for the task, in short steps: on Windows, Ctrl-C does not break a wait without a timeout."""
    while not task.done():
        wait([task], _WAKE_S)
    return task


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """For tasks that spend their time in compiled kernels."""
    if threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        tasks = [pool.submit(function, item) for item in items]
        return [when_done(task).result() for task in tasks]
    finally:
        pool.shutdown(cancel_futures=True)  # on Ctrl-C, start nothing more


def release_memory() -> None:
    """Give back what has been freed. glibc keeps it for the thread that had it, so new threads take more."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


class _Inline(Executor):
    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        future: Future = Future()
        try:
            future.set_result(task(*arguments, **keywords))
        except SystemError:
            raise  # Ctrl-C in a kernel arrives as this, and is no failure of the task
        except Exception as error:
            future.set_exception(error)
        return future


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait_and_exit() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()


@contextmanager
def _local_processes(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        yield pool
    except BrokenExecutor:
        raise ChildProcessError(
            "a worker was killed, perhaps for lack of memory; run again with fewer"
        ) from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # or shutting down would wait for its task
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install fogplan with its extra: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there; start one") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def open_pool(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """Tasks take and return data, never paths, since workers need share no file system."""
    if workers < 1:
        raise InputError(f"workers is {workers}; give 1 or more")
    if scheduler is None and workers == 1:
        yield _Inline()
        return
    with _cluster(scheduler) if scheduler else _local_processes(workers) as pool:
        yield pool


def threads_for_each(workers: int, scheduler: str | None) -> int | None:
    """Local processes share the cores. None lets a task use all those of its machine."""
    return None if scheduler or workers == 1 else max(1, (os.cpu_count() or 1) // workers)


@dataclass(frozen=True)
class OrderedPool:
    executor: Executor
    depth: int

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """In order, and with at most `depth` items in hand, which bounds the memory."""
        waiting: deque[Future] = deque()
        for item in items:
            waiting.append(self.executor.submit(task, item))
            if len(waiting) == self.depth:
                yield when_done(waiting.popleft()).result()
        yield from (when_done(each).result() for each in waiting)


@contextmanager
def open_ordered_pool(workers: int | None = None, scheduler: str | None = None) -> Iterator[OrderedPool]:
    """For tasks that spend their time in compiled kernels, and so run side by side on threads."""
    if scheduler:
        with _cluster(scheduler) as cluster:
            yield OrderedPool(cluster, _CLUSTER_DEPTH)
        return
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}; give 1 or more")
    threads = workers or min(usable_cores(), _MOST_THREADS)
    executor = ThreadPoolExecutor(threads)
    try:
        yield OrderedPool(executor, threads + 1)
    finally:
        executor.shutdown(cancel_futures=True)
