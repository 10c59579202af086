"""Running independent jobs in this process, on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from threadpoolctl import threadpool_limits

from ckm_baselines.evaluation import watchdog
from ckm_gym import InputError
from ckm_gym.kit.basics import Settings, plugins, within

_GRACE_S = 10.0  # Past its deadline, a worker has this long to stop by itself.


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
    timeout_s: float | None = within(None, 0, above=True)
    """Stop a policy that takes this many seconds over one decision, and report the others (default: no limit)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler is not None and self.timeout_s is not None:
            raise InputError("--timeout-s cannot stop a job on a Dask cluster. Leave it out, or use --workers.")

    def open(self, in_this_process: bool = False) -> "WorkerPool":
        """The workers, for a `with` block.

        Under a timeout even a single one is a process, since only that can be stopped in native code. A script's own
        objects may have to stay `in_this_process` all the same.
        """
        return WorkerPool(self, in_this_process)


class WorkerPool:
    """Workers that last from one list of jobs to the next, so that each imports and loads things once."""

    def __init__(self, executor: Executor, in_this_process: bool) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.timeout_s = executor.timeout_s
        self._scheduler = executor.scheduler
        self.size = executor.workers or cores
        self._idle: list[_Worker] = []
        self._in_this_process = in_this_process

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, *_: object) -> None:
        while self._idle:
            self._idle.pop().stop()

    def run(
        self,
        function: Callable[[Any], Any],
        jobs: Sequence[Any],
        is_wanted: Callable[[Any], bool] = lambda job: True,
    ) -> Iterator[tuple[int, Any]]:
        """Yield (index, result or `Failure`) as jobs finish. One that is not wanted when its turn comes is left out."""
        if self._scheduler is not None and jobs:
            return _on_dask(function, jobs, self._scheduler)
        waiting = ((index, job) for index, job in enumerate(jobs) if is_wanted(job))
        is_alone = self.size == 1 or (len(jobs) == 1 and not self._idle)
        if self._in_this_process or (is_alone and self.timeout_s is None):
            return ((index, _guarded(function, job)) for index, job in waiting)
        return self._on_processes(function, waiting)

    def _on_processes(
        self, function: Callable[[Any], Any], waiting: Iterator[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        running: dict[futures.Future[Any], tuple[int, _Worker]] = {}
        try:
            while True:
                for index, job in islice(waiting, self.size - len(running)):
                    worker = self._idle.pop() if self._idle else _Worker()
                    running[worker.pool.submit(_guarded, function, job)] = index, worker
                if not running:
                    return
                for _, worker in running.values():
                    worker.kill_if_hung()
                for future in futures.wait(running, 1.0, futures.FIRST_COMPLETED).done:
                    index, worker = running.pop(future)
                    if not isinstance(future.exception(), BrokenProcessPool):
                        self._idle.append(worker)
                        yield index, future.result()
                    elif worker.was_hung:
                        yield index, Failure(watchdog.too_late(self.timeout_s))
                    else:
                        yield index, Failure("The worker process died: a crash, or too little memory.")
        finally:
            for _, worker in running.values():
                worker.kill()


class _Worker:
    """A pool of one process, so that a job that crashes its process is known, and takes no other job with it."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._deadline = context.RawValue("d", 0.0)
        self.was_hung = False
        self.pool = futures.ProcessPoolExecutor(1, context, _start_worker, (self._deadline,))

    def kill_if_hung(self) -> None:
        if 0 < self._deadline.value < time.monotonic() - _GRACE_S:
            self.was_hung = True
            self.kill()

    def kill(self) -> None:
        for process in (self.pool._processes or {}).values():
            process.kill()

    def stop(self) -> None:
        self.pool.shutdown(wait=False)


def _guarded(function: Callable[[Any], Any], job: Any) -> Any:
    """Run a job on one BLAS thread, so that workers do not fight over cores and sums round alike in every mode."""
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


def _start_worker(deadline: Any) -> None:
    """Leave Ctrl-C to the parent, and die with it, even when it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    watchdog.deadline = deadline
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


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
