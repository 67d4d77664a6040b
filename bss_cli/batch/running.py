"""Runs a batch's jobs, and cleans up after those that are interrupted."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import as_completed
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from bss_cli.batch.inputs import absolute
from bss_cli.batch.job import Job, Outcome
from bss_cli.batch.work import failure, run_job
from bss_cli.core.progress import Progress
from bss_cli.result.folder import exclusive, recover
from bss_cli.result.lock import BusyError

Result = TypeVar("Result")


def run_jobs(
    jobs: Sequence[Job],
    cores: int,
    scheduler: str | None,
    progress: Progress,
    warn: Callable[[str], None],
) -> Generator[Outcome, None, None]:
    """Yield each job's outcome as it finishes.

    Without a scheduler, a single job runs in this process, so that it can report its progress.
    """
    if len(jobs) == 1 and scheduler is None:
        yield run_job(_with_threads(jobs[0], cores), progress)
        return

    if scheduler:
        ready = list(map(absolute, jobs))
    else:
        ready = [_with_threads(job, cores // min(cores, len(jobs))) for job in jobs]
    tasks = [partial(run_job, job) for job in ready]
    results = run_all(tasks, list(map(_bytes, jobs)), cores, scheduler, warn)
    unfinished = set(range(len(jobs)))
    try:
        with closing(results):
            for number, result in results:
                if isinstance(result, Outcome):
                    unfinished.remove(number)
                    yield replace(result, job=jobs[number])
                else:
                    yield failure(jobs[number], result)
    finally:
        clear_up([jobs[number] for number in unfinished])


def clear_up(jobs: Sequence[Job]) -> None:
    """Remove the partial output of interrupted jobs."""
    for job in jobs:
        with suppress(OSError, BusyError), exclusive(job.folder, None):
            recover(job.folder)


def run_all(
    tasks: Sequence[Callable[[], Result]],
    sizes: Sequence[int],
    cores: int,
    scheduler: str | None,
    warn: Callable[[str], None],
) -> Generator[tuple[int, Result | BaseException]]:
    """Run tasks in workers, and yield each one's index with its result or exception as it ends."""
    if scheduler:
        from bss_cli.batch.cluster import run_on_cluster

        yield from run_on_cluster(tasks, scheduler, warn)
        return
    # Imported lazily, because a single job needs no workers.
    from bss_cli.batch.workers import local_workers

    count = min(cores, len(tasks))
    # Start the largest tasks first. A long one that started last would leave other workers idle.
    order = sorted(range(len(tasks)), key=lambda number: -sizes[number] if count > 1 else 0)
    with local_workers(count) as executor:
        numbers = {executor.submit(tasks[number]): number for number in order}
        for future in as_completed(numbers):
            yield numbers[future], future.exception() or future.result()


def _bytes(job: Job) -> int:
    with suppress(OSError):  # the job reports an unreadable file when it runs
        return sum(path.stat().st_size for path in job.files)
    return 0


def _with_threads(job: Job, threads: int) -> Job:
    return replace(job, options=replace(job.options, threads=threads))
