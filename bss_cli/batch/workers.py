"""Worker processes on this machine."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from bss_cli.batch.log import is_log_shown, show_log
from bss_cli.errors import BssError

Result = TypeVar("Result")


class WorkerDiedError(BssError):
    """The process that ran a job ended without a result."""

    def __init__(self) -> None:
        super().__init__(
            "its worker process died, perhaps for lack of memory. Run it again with fewer --jobs."
        )


class LocalWorkers(Executor):
    """A pool of worker processes in which a dying worker fails only its own job.

    A ProcessPoolExecutor fails all its work when any worker dies, so each worker gets a pool of its
    own, fed by a thread of its own.
    """

    def __init__(self, count: int) -> None:
        self._feeders = ThreadPoolExecutor(count)
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """Run a function in the next free worker."""
        return self._feeders.submit(self._feed, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop the workers. With `cancel_futures`, running jobs are killed too."""
        if cancel_futures:
            with self._lock:
                self._stopped = True
                for child in multiprocessing.active_children():
                    child.kill()
        self._feeders.shutdown(wait, cancel_futures=cancel_futures)
        for pool in self._pools.values():
            pool.shutdown(wait)

    def _feed(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
        feeder = threading.get_ident()
        try:
            with self._lock:
                if self._stopped:
                    raise WorkerDiedError
                if feeder not in self._pools:
                    spawn = multiprocessing.get_context("spawn")
                    self._pools[feeder] = ProcessPoolExecutor(
                        1, spawn, _start_worker, (is_log_shown(),)
                    )
                    # Block Ctrl-C in this thread. The new worker inherits the signal mask, so
                    # Ctrl-C cannot interrupt its start-up.
                    _block_interrupts()
                future = self._pools[feeder].submit(fn, *args, **kwargs)
            return future.result()
        except BrokenProcessPool:
            self._pools.pop(feeder).shutdown()
            raise WorkerDiedError from None


def _block_interrupts() -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _start_worker(shows_log: bool) -> None:
    # Collect garbage rarely, as the main process does, to speed up the imports that follow.
    gc.set_threshold(200_000)
    show_log(shows_log)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """Yield a pool of `count` local workers, which are stopped when the `with` block ends."""
    workers = LocalWorkers(count)
    try:
        yield workers
    finally:
        workers.shutdown(cancel_futures=True)
