"""The local pool of processes, and a thread that keeps any executor busy while the main thread does its own work."""

from __future__ import annotations

import atexit
import multiprocessing
import multiprocessing.util
import os
import queue
import threading
import weakref
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from typing import Any, Generic, TypeVar

from ...base.runtime import worker_start

Task = TypeVar("Task")

_BEFORE_QUEUES_CLOSE = 100  # a priority among the finalizers of multiprocessing
_POLL_SECONDS = 0.005
_kept = threading.local()  # each thread's last pool, with its size and the process that made it
# An executor that outlives loky's own modules prints an error when it is collected.
atexit.register(lambda: vars(_kept).clear())


def local_pool(workers: int) -> Any:
    """A pool of loky's. Unlike multiprocessing's, it does not run the user's script again, and it is reused."""
    # Loky's reusable executor is the user's: asking for it with other arguments would shut theirs down.
    from loky import ProcessPoolExecutor

    pool, size, owner = getattr(_kept, "last", (None, 0, 0))
    if pool is not None and owner == os.getpid():
        if size == workers:
            with suppress(futures.BrokenExecutor):
                pool.submit(int)  # raises if a worker has died
                return pool
        pool.shutdown(wait=False)
    pool = ProcessPoolExecutor(workers, timeout=60, env={"OPENBLAS_NUM_THREADS": "1"}, **worker_start())
    _kept.last = pool, workers, os.getpid()
    if multiprocessing.parent_process() is not None:
        # A child process joins its own children before it runs the hook that would end them.
        multiprocessing.util.Finalize(pool, _shut_down, (weakref.ref(pool),), exitpriority=_BEFORE_QUEUES_CLOSE)
    return pool


def _shut_down(reference: Callable[[], Any]) -> None:
    if (pool := reference()) is not None:
        pool.shutdown()


class TaskStream(Generic[Task]):
    """Keeps a number of tasks under way.

    Attributes:
        finished: Each task that has ended, with its result or its exception.
    """

    def __init__(
        self, executor: Any, run: Callable[[Task], Any], next_task: Callable[[], Task | None], count: int
    ) -> None:
        """Raises `RuntimeError` if no thread can start. `next_task` is called on that thread."""
        self._executor, self._run, self._next_task, self._count = executor, run, next_task, count
        self.finished: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        self._running: dict[Any, Task] = {}
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._feed, name="psdp-workers", daemon=True)
        self._thread.start()

    def close(self, seconds: float) -> None:
        """Starts no more tasks, and waits this long for those that are under way."""
        self._is_closed.set()
        self._thread.join()
        self._collect([future for future in self._running if future.cancel()])
        self._collect(futures.wait(list(self._running), seconds).done)

    def _feed(self) -> None:
        while not self._is_closed.is_set():
            if len(self._running) < self._count and (task := self._next_task()) is not None:
                try:
                    self._running[self._executor.submit(self._run, task)] = task
                    continue
                except Exception as error:  # the executor is the user's, and may raise anything
                    self.finished.put((task, error))
            if self._running:
                self._collect(futures.wait(list(self._running), _POLL_SECONDS, futures.FIRST_COMPLETED).done)
            else:
                self._is_closed.wait(_POLL_SECONDS)

    def _collect(self, done: Any) -> None:
        for future in done:
            try:
                outcome = future.result()
            except (Exception, futures.CancelledError) as error:
                outcome = error
            self.finished.put((self._running.pop(future), outcome))
