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
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import check_request


def plan_manifest(
    path: Path,
    out: Path,
    options: Options,
    recipe_for: Callable[[str], Recipe],
    references: Sequence[str],
    turns: str | None,
    warn: Callable[[str], None],
) -> list[Job]:
    """One job per row. Empty cells take the other arguments, and the recipe `recipe_for("")`."""
    recipes = cache(recipe_for)

    def job_for(row: Row) -> Job:
        recipe, first = recipes(row.recipe), row.inputs[0]
        truth = row.refs or tuple(expand(references, first))
        rttm = row.turns or (None if turns is None else expand([turns], first)[0])
        check_files(*row.inputs, *truth, rttm)
        (inputs, _), *others = recordings(row.inputs, out, None, options)
        if others:
            raise UsageError("its `input` is several recordings. Add --stack or --join.")
        own = replace(
            options,
            recipe=recipe.as_given(),
            config=row.recipe or options.config,
            sources=options.sources if row.sources is None else row.sources,
            channels=row.channels or options.channels,
            names=row.names or options.names,
        )
        check_request(recipe, own.sources, bool(truth), rttm is not None)
        check_exports(own.exports, recipe.is_adaptive)
        return Job(inputs, out / row.name, truth, own, rttm)

    jobs, faults = [], Faults(path)
    for row in read_manifest(path, warn):
        with faults.of_row(row.number):
            jobs.append(job_for(row))
    faults.refuse()
    check_folders(jobs, out)
    return jobs
