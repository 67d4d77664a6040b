"""Inputs that are pipes: `-`, `<(…)` and named pipes.

A pipe can be read only once, but bss reads a recording several times, so each pipe is copied to a
temporary file.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from bss_cli.batch.job import STDIN, Job, is_pipe
from bss_cli.errors import UsageError


@contextmanager
def saved_pipes(paths: Iterable[Path]) -> Iterator[dict[Path, Path]]:
    """Copy each pipe among `paths` to a temporary file, and yield a map from pipe to copy."""
    copies = {}
    with ExitStack() as stack:
        for path in dict.fromkeys(filter(is_pipe, paths)):
            if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
                raise UsageError(
                    "- reads standard input, and nothing is piped in. Give a file instead."
                )
            folder = tempfile.TemporaryDirectory(prefix="bss-", ignore_cleanup_errors=True)
            copies[path] = Path(stack.enter_context(folder), "stdin" if path == STDIN else "pipe")
            pipe = sys.stdin.buffer if path == STDIN else stack.enter_context(path.open("rb"))
            with copies[path].open("wb") as file:
                shutil.copyfileobj(pipe, file)
        yield copies


@contextmanager
def with_copies(jobs: Sequence[Job], scheduler: str | None) -> Iterator[list[Job]]:
    """Yield the jobs, with `copies` set to temporary copies of the pipes that they read."""
    paths = [path for job in jobs for path in (*job.inputs, *job.references)]
    if scheduler and any(map(is_pipe, paths)):
        raise UsageError("a cluster cannot read standard input or a pipe. Save it as a file first.")
    with saved_pipes(paths) as copies:
        yield [replace(job, copies=copies) for job in jobs]
