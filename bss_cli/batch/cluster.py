"""Runs jobs on a Dask cluster. Its workers need `bss` and must see the same file paths."""

import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from bss_cli import __version__
from bss_cli.errors import BssError, UsageError, require_extra

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25

Result = TypeVar("Result")


def run_on_cluster(
    jobs: Sequence[Callable[[], Result]], address: str, warn: Callable[[str], None]
) -> Generator[tuple[int, Result | BaseException]]:
    """Yield each job's index with its return value or its exception, as the jobs finish."""
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client, KilledWorker

    _silence_dask()
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        _check_pythons(client)
        task = _remote_task()
        for worker, version in client.run(task, None, None).items():
            if version != __version__:
                raise UsageError(_other_version(f"the worker {worker}", version))

        def run(numbers: Sequence[int]) -> Iterator[tuple[int, Any]]:
            return _results(client, task, {n: jobs[n] for n in numbers}, address, warn)

        suspects = []
        for number, result in run(range(len(jobs))):
            if isinstance(result, KilledWorker):
                suspects.append(number)
            else:
                yield number, _understood(result)
        # When a worker dies, Dask fails every job that it held. Rerun those jobs one at a time, so
        # that only the job that killed the worker fails.
        for number in suspects:
            yield from ((number, _understood(result)) for _, result in run([number]))


def _silence_dask() -> None:
    """Silence Dask's client, which logs tracebacks for errors that bss reports itself.

    The client does so even after it is closed, so the loggers are not restored.
    """
    for name in ("asyncio", "distributed", "distributed.client", "tornado", "tornado.application"):
        logging.getLogger(name).handlers = [logging.NullHandler()]
    warnings.filterwarnings("ignore", "Mismatched versions found")


def _check_pythons(client: Any) -> None:
    """Check that the scheduler and the workers run the same Python version as this process.

    Tasks are sent as bytecode, which other versions cannot run. This check itself sends no
    bytecode, so it works with any version.
    """
    found, ours = client.get_versions(), "{}.{}".format(*sys.version_info)
    hosts = {f"the worker {name}": facts for name, facts in found["workers"].items()}
    for name, facts in (hosts | {"the Dask scheduler": found["scheduler"]}).items():
        if (theirs := ".".join(facts["host"]["python"].split(".")[:2])) != ours:
            raise UsageError(
                f"{name} runs Python {theirs}, and this is {ours}. Use the same one everywhere."
            )


def _remote_task() -> Callable[[str | None, bytes | None], object]:
    """Return the function that runs a pickled job on a worker and pickles the result.

    If there is no job, or the worker's bss version is not `wanted`, the function returns that
    version instead. It is nested so that it is pickled by value and runs even without bss.
    """

    def task(wanted: str | None, job: bytes | None) -> object:
        try:
            from bss_cli import __version__ as version
        except ImportError:
            return "none"
        if job is None or version != wanted:
            return version
        return pickle.dumps(pickle.loads(job)())

    return task


def _results(
    client: Any, task: object, jobs: dict[int, object], address: str, warn: Callable[[str], None]
) -> Iterator[tuple[int, object]]:
    pending: dict[Any, int] = {}
    numbers, workers = set(jobs), None
    try:
        for n, job in jobs.items():
            pending[client.submit(task, __version__, pickle.dumps(job), pure=False)] = n
        while pending:
            time.sleep(_POLL_SECONDS)
            before, workers = workers, set(client.nthreads())
            if workers != before and workers:
                _check_pythons(client)
            elif workers != before:
                warn(f"the Dask scheduler at {address} has no workers. Waiting for `dask worker`.")
            for future in [future for future in pending if future.done()]:
                result = future.exception() or future.result()
                numbers.remove(number := pending.pop(future))
                yield number, result
    except Exception:
        if client.status == "running" and _answers(client):
            raise
        lost = BssError(
            f"the Dask scheduler at {address} was lost. Restart it, and run this again."
        )
        yield from ((number, lost) for number in sorted(numbers))


def _answers(client: Any) -> bool:
    with suppress(Exception):  # a disconnected client raises many kinds of error
        client.nthreads()
        return True
    return False


def _understood(result: object) -> Any:
    if isinstance(result, bytes):
        return pickle.loads(result)
    if isinstance(result, str):
        return BssError(_other_version("its worker", result))
    if isinstance(result, BssError):
        return result
    return BssError(f"its worker was lost ({type(result).__name__}). See the workers' logs.")


def _other_version(worker: str, version: str) -> str:
    return f"{worker} has bss {version}, and this is {__version__}. Install the same one there."
