"""The progress display on stderr: a bar in a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bss_cli.batch.log import show_log
from bss_cli.cli.messages import printable, tell

_LOG_EVERY_SECONDS = 5


@contextmanager
def showing_progress(title: str, quiet: bool) -> Iterator[Callable[[str, float | None], None]]:
    """Give a function to call with the current stage and, where known, the share of it done."""
    show_log(not quiet)
    if quiet or not sys.stderr.isatty():
        last = time.monotonic()

        def log(stage: str, done: float | None) -> None:
            nonlocal last
            if not quiet and time.monotonic() - last > _LOG_EVERY_SECONDS:
                last = time.monotonic()
                tell(f"{title}: {stage}" + ("" if done is None else f" {done:.0%}"))

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    stage_text = TextColumn("{task.fields[stage]}", markup=False)
    with Progress(
        *(text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), stage_text),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(printable(title), total=None, stage="")

        def update(stage: str, done: float | None) -> None:
            bar.tasks[0].total = None if done is None else 100.001  # so the clock never stops
            bar.update(task, completed=100 * (done or 0), stage=stage)

        yield update
