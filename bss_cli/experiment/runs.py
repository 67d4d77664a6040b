"""Plans an experiment's jobs, and runs them so that the conditions share their preprocessing."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, partial

from bss_cli.batch.comparing import with_recipe
from bss_cli.batch.inputs import absolute
from bss_cli.batch.job import Job, Outcome
from bss_cli.batch.running import clear_up, run_all
from bss_cli.batch.work import failure, run_job
from bss_cli.core.spool import spooling
from bss_cli.errors import UsageError
from bss_cli.experiment.conditions import Condition
from bss_cli.layout.reuse import reusing
from bss_cli.recipe.loading import load_for_array
from bss_cli.recipe.request import check_request


@dataclass(frozen=True)
class Case:
    """One recording of an experiment."""

    name: str
    job: Job  # the recording's job, to which each condition adds its recipe
    # The values in the extra columns of this recording's manifest row, keyed by heading.
    columns: dict[str, str] = field(default_factory=dict)


def plan_grid(cases: Sequence[Case], conditions: Sequence[Condition]) -> list[list[Job]]:
    """Make a grid of jobs, with a row per recording and a column per condition.

    A bad recipe is refused here, before any work starts.
    """
    load = cache(load_for_array)

    def job_for(case: Case, condition: Condition) -> Job:
        overrides = (*case.job.options.overrides, *condition.overrides)
        recipe = load(condition.config, overrides, case.columns.get("positions_m", ""))
        check_request(recipe, case.job.options.sources, bool(case.job.references))
        job = replace(case.job, options=replace(case.job.options, overrides=overrides))
        return with_recipe(job, condition.folder, condition.config, recipe)

    grid = [[job_for(case, condition) for condition in conditions] for case in cases]
    if any(case.job.turns for case in cases) and not any(job.turns for row in grid for job in row):
        raise UsageError("none of these recipes has a use for turns. Add -c adaptive.")
    return grid


def run_grid(
    grid: Sequence[Sequence[Job]], cores: int, scheduler: str | None, warn: Callable[[str], None]
) -> Generator[Outcome]:
    """Run the jobs and yield their outcomes.

    If there are at least as many recordings as cores, one worker runs all jobs of a recording, so
    that they share its preprocessing.
    """
    parts = min(-(-cores // len(grid)), len(grid[0]))
    # Start each recording with a different condition. Imports slow a worker's first job, and that
    # would otherwise always count against the same condition.
    rows = [[*row[k % len(row) :], *row[: k % len(row)]] for k, row in enumerate(grid)]
    groups = [row[part::parts] for row in rows for part in range(parts)]
    tasks = [partial(_run_group, list(map(absolute, own)) if scheduler else own) for own in groups]
    unfinished = dict(enumerate(groups))
    try:
        with closing(run_all(tasks, [0] * len(tasks), cores, scheduler, warn)) as results:
            for number, outcomes in results:
                if isinstance(outcomes, BaseException):
                    yield from (failure(job, outcomes) for job in groups[number])
                    continue
                for job, outcome in zip(unfinished.pop(number), outcomes, strict=True):
                    yield replace(outcome, job=job)
    finally:
        clear_up([job for own in unfinished.values() for job in own])


def _run_group(jobs: Sequence[Job]) -> list[Outcome]:
    with spooling(jobs[0].folder.parent), reusing():
        return [run_job(job) for job in jobs]
