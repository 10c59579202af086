"""Running independent jobs in this process, on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from threadpoolctl import threadpool_limits

from ckm_gym import InputError
from ckm_gym.toolkit import Settings, plugins, within


@dataclass(frozen=True)
class Failure:
    """What a job gives in place of a result when it raises or takes its process down."""

    message: str


@dataclass(frozen=True)
class Executor(Settings):
    """Where jobs run."""

    workers: int | None = within(None, 1)
    """Local processes (default: one for each core)."""
    scheduler: str | None = None
    """Address of a Dask scheduler to use instead, such as tcp://127.0.0.1:8786."""

    def run(self, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Yield (index, result or `Failure`) as jobs finish."""
        if self.scheduler is not None and jobs:
            return _on_dask(function, jobs, self.scheduler)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        workers = min(self.workers or cores, len(jobs))
        if workers <= 1:
            return ((index, _guarded(function, job)) for index, job in enumerate(jobs))
        return _on_processes(function, jobs, workers)


def _guarded(function: Callable[[Any], Any], job: Any) -> Any:
    """One BLAS thread everywhere: workers do not fight over cores, and sums round the same way in every mode."""
    try:
        with threadpool_limits(1, "blas"):
            return function(job)
    except InputError as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        trace = error.__traceback__
        while trace and trace.tb_next:
            trace = trace.tb_next
        place = f" ({os.path.basename(trace.tb_frame.f_code.co_filename)}, line {trace.tb_lineno})" if trace else ""  # noqa: PTH119
        return Failure(f"{type(error).__name__}: {error}{place}")


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and die with it, even when it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _on_processes(function: Callable[[Any], Any], jobs: Sequence[Any], workers: int) -> Iterator[tuple[int, Any]]:
    """A pool for each worker, so that a job that crashes its process is known, and takes no other job with it."""
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    waiting = iter(range(len(jobs)))
    running: dict[futures.Future[Any], tuple[int, futures.Executor]] = {}

    def feed(pool: futures.Executor | None = None) -> None:
        index = next(waiting, None)
        if index is not None:
            pool = pool or futures.ProcessPoolExecutor(1, context, _start_worker)
            running[pool.submit(_guarded, function, jobs[index])] = index, pool
        elif pool is not None:
            pool.shutdown()

    try:
        for _ in range(workers):
            feed()
        while running:
            future = futures.wait(running, return_when=futures.FIRST_COMPLETED).done.pop()
            index, pool = running.pop(future)
            crashed = isinstance(future.exception(), BrokenProcessPool)
            feed(None if crashed else pool)
            yield (
                index,
                Failure("The worker process died: a crash, or too little memory.") if crashed else future.result(),
            )
    finally:
        for child in set(multiprocessing.active_children()) - others if running else ():
            child.kill()


def _on_dask(function: Callable[[Any], Any], jobs: Sequence[Any], address: str) -> Iterator[tuple[int, Any]]:
    try:
        import distributed
    except ModuleNotFoundError as error:
        raise plugins.missing_extra("--scheduler", "dask", error) from error
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from error
    with client:
        pending = {client.submit(_guarded, function, job, pure=False): index for index, job in enumerate(jobs)}
        for future in distributed.as_completed(list(pending), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # The job killed every worker that tried it, or the scheduler is gone.
                result = Failure(f"{type(error).__name__}: {error}")
            index = pending.pop(future)
            future.release()
            yield index, result
