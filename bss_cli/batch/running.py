"""Running a batch's jobs, and leaving nothing half done behind."""

from collections.abc import Generator, Sequence
from concurrent.futures import as_completed
from contextlib import suppress
from dataclasses import replace

from bss_cli.batch.job import Job, Outcome
from bss_cli.batch.plan import absolute
from bss_cli.batch.work import failure, run_job
from bss_cli.errors import BssError
from bss_cli.files.folder import recover
from bss_cli.pipeline.clock import Progress


def run_jobs(
    jobs: Sequence[Job], cores: int, scheduler: str | None, progress: Progress
) -> Generator[Outcome, None, None]:
    """Each job's outcome as it finishes. A lone job runs here, and so can tell its progress."""
    if len(jobs) == 1 and scheduler is None:
        yield run_job(_with_threads(jobs[0], cores), progress)
        return

    from bss_cli.batch.workers import cluster_workers, local_workers  # not on a lone job's path

    if scheduler:
        workers, sent = cluster_workers(scheduler), [absolute(job) for job in jobs]
    else:
        count = min(cores, len(jobs))
        workers, sent = local_workers(count), [_with_threads(job, cores // count) for job in jobs]
    unfinished = set(range(len(jobs)))
    try:
        with workers as executor:
            futures = {executor.submit(run_job, job): index for index, job in enumerate(sent)}
            for future in as_completed(futures):
                job = jobs[futures[future]]
                try:
                    outcome = replace(future.result(), job=job)
                    unfinished.remove(futures[future])
                except BssError as error:
                    outcome = failure(job, error)
                except Exception as error:
                    cause = f"its worker was lost ({type(error).__name__}). See the workers' logs."
                    outcome = failure(job, BssError(cause))
                yield outcome
    finally:
        for index in unfinished:
            with suppress(OSError):
                recover(jobs[index].folder)


def _with_threads(job: Job, threads: int) -> Job:
    return replace(job, options=replace(job.options, threads=threads))
