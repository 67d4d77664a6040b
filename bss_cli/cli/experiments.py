"""Runs an experiment and reports on it: progress, failures, the table and the HTML page."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import typer

from bss_cli.batch.job import Outcome
from bss_cli.cli.batches import RunOptions, announce, show_counts
from bss_cli.cli.datasets import write_rows
from bss_cli.cli.messages import show, tell, warn
from bss_cli.cli.progress import showing_progress
from bss_cli.core.dsp.threads import usable_cores
from bss_cli.core.records import to_json
from bss_cli.errors import UsageError
from bss_cli.experiment import tables
from bss_cli.experiment.conditions import Condition
from bss_cli.experiment.runs import Case, plan_grid, run_grid
from bss_cli.experiment.summary import as_json, score_rows, summarize


def run_experiment(
    cases: Sequence[Case],
    conditions: Sequence[Condition],
    table: Path | None,
    page: Path | None,
    options: RunOptions,
) -> None:
    """Run every condition on every recording. Exit with status 1 if any run failed."""
    if table and not any(case.job.references for case in cases):
        raise UsageError("--table holds scores, which need references. Add --refs.")
    grid, total = plan_grid(cases, conditions), len(cases) * len(conditions)
    names = {condition.folder: condition.name for condition in conditions}
    finished: dict[Path, Outcome] = {}
    running = run_grid(grid, options.cores or usable_cores(), options.scheduler, warn)
    with showing_progress(f"{total} runs", options.quiet) as progress, closing(running):
        for outcome in running:
            finished[outcome.job.folder] = outcome
            progress(len(finished) / total)
            announce(outcome, f"{names[outcome.job.folder.name]}: ")
    summary = summarize(cases, conditions, [[finished[job.folder] for job in own] for own in grid])
    if table and (rows := score_rows(summary)):
        write_rows(table, rows)
    if options.as_json:
        print(to_json(as_json(summary)))
    elif not (options.quiet or table == Path("-")):
        from bss_cli.cli.tables import show_table

        cells = tables.condition_rows(summary)
        show_table(cells, {key: "" for key in cells[0] if key != tables.TEXT_COLUMN})
        show()
        for sentence in tables.caption(summary):
            show(sentence)
        show_counts(list(finished.values()))
    if page:
        from bss_cli.experiment.page import write_experiment  # matplotlib is slow to import

        keys = conditions[0].values
        choices = {key: list({one.values[key]: 0 for one in conditions}) for key in keys}
        write_experiment(page, summary, choices)
        if not options.quiet:
            tell(f"Wrote {page}")
    if any(outcome.error for outcome in finished.values()):
        raise typer.Exit(1)
