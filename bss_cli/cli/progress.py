"""The progress display on stderr: a bar in a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bss_cli.batch.log import show_log
from bss_cli.cli.messages import printable, tell
from bss_cli.core.progress import Progress

_LOG_EVERY_SECONDS = 5
_SURE_SHARE, _SURE_SECONDS = 0.08, 3
"""The fraction of the work, and the seconds, that must pass before the time left is estimated."""


def time_left(done: float, elapsed: float) -> str:
    """A text such as "about 3 min left", extrapolated from the fraction `done` so far."""
    if not _SURE_SHARE <= done < 1 or elapsed < _SURE_SECONDS:
        return ""
    left = elapsed * (1 - done) / done
    amount = f"{left / 60:.0f} min" if left > 90 else f"{5 * max(round(left / 5), 1)} s"
    return f"about {amount} left"


@contextmanager
def showing_progress(title: str, quiet: bool) -> Iterator[Progress]:
    """Show progress, and yield a callback that takes the fraction done or the reason for a wait."""
    show_log(not quiet)
    start = last = time.monotonic()

    def remark(done: float | str) -> str:
        nonlocal start
        if isinstance(done, str):
            start = 0
            return done
        # Restart the timer after a wait, so that waiting does not inflate the time left.
        start = start or time.monotonic()
        return time_left(done, time.monotonic() - start)

    if quiet or not sys.stderr.isatty():

        def log(done: float | str) -> None:
            nonlocal last
            words = [*([] if isinstance(done, str) else [f"{done:.0%}"]), remark(done)]
            if not quiet and time.monotonic() - last > _LOG_EVERY_SECONDS:
                last = time.monotonic()
                tell(f"{title}: {', '.join(filter(None, words))}")

        yield log
        return

    from rich import progress as rich
    from rich.console import Console

    with rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        *(rich.BarColumn(), rich.TaskProgressColumn(), rich.TimeElapsedColumn()),
        rich.TextColumn("{task.fields[remark]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(printable(title), total=None, remark="")

        def update(done: float | str) -> None:
            share = 0 if isinstance(done, str) else done
            # Keep the total just above 100, or Rich would stop the elapsed time at 100%.
            bar.tasks[0].total = 100.001 if share else None
            bar.update(task, completed=100 * share, remark=remark(done))

        yield update
