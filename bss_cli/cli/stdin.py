"""`-` as an input. A recording is read several times, so standard input is saved first."""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bss_cli.batch.job import STDIN, Job
from bss_cli.errors import UsageError


@contextmanager
def with_stdin(jobs: Sequence[Job], scheduler: str | None) -> Iterator[list[Job]]:
    """The jobs, with a temporary copy of standard input for the one that reads it."""
    if not any(STDIN in job.inputs for job in jobs):
        yield list(jobs)
        return
    if scheduler:
        raise UsageError("a cluster cannot read standard input. Save it as a file first.")
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- reads standard input, and nothing is piped in. Give a file instead.")
    with tempfile.TemporaryDirectory(prefix="bss-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "stdin")
        with copy.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        yield [replace(job, stdin=copy) if STDIN in job.inputs else job for job in jobs]
