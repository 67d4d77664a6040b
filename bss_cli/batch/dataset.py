"""The jobs that separate a manifest's recordings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from bss_cli.batch.inputs import check_folders, recordings
from bss_cli.batch.job import Job, Options
from bss_cli.batch.manifest import Faults, Row, check_files, read_manifest
from bss_cli.errors import UsageError
from bss_cli.evaluation.references import expand
from bss_cli.exports.write import check_exports
from bss_cli.recipe.loading import load_for_array
from bss_cli.recipe.request import check_request


def plan_manifest(
    path: Path,
    out: Path,
    options: Options,
    references: Sequence[str],
    turns: str | None,
    warn: Callable[[str], None],
) -> list[Job]:
    """Make one job per row of the manifest. The other arguments are defaults for empty cells."""
    load = cache(load_for_array)

    def with_recipe(row: Row, job: Job) -> Job:
        config = row.recipe or options.config
        recipe = load(config, options.overrides, row.others.get("positions_m", ""))
        check_request(recipe, job.options.sources, bool(job.references), job.turns is not None)
        check_exports(options.exports, recipe.is_adaptive)
        return replace(job, options=replace(job.options, recipe=recipe.as_given(), config=config))

    return [job for _, job in plan_rows(path, out, options, references, turns, warn, with_recipe)]


def plan_rows(
    path: Path,
    out: Path,
    options: Options,
    references: Sequence[str],
    turns: str | None,
    warn: Callable[[str], None],
    complete: Callable[[Row, Job], Job] = lambda _, job: job,
) -> list[tuple[Row, Job]]:
    """Pair each manifest row with its job. The callback `complete` may add a recipe to the job."""

    def job_for(row: Row) -> Job:
        first = row.inputs[0]
        truth = row.refs or tuple(expand(references, first))
        rttm = row.turns or (None if turns is None else expand([turns], first)[0])
        check_files(*row.inputs, *truth, rttm)
        (inputs, _), *others = recordings(row.inputs, out, None, options)
        if others:
            raise UsageError("its `input` is several recordings. Add --stack or --join.")
        own = replace(
            options,
            sources=options.sources if row.sources is None else row.sources,
            channels=row.channels or options.channels,
            names=row.names or options.names,
        )
        return complete(row, Job(inputs, out / row.name, truth, own, rttm))

    planned, faults = [], Faults(path)
    for row in read_manifest(path, warn):
        with faults.of_row(row.number):
            planned.append((row, job_for(row)))
    faults.refuse()
    check_folders([job for _, job in planned], out)
    return planned
