"""`bss compare`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, tell, warn
from bss_cli.errors import UsageError
from bss_cli.recipe.bundled import DEFAULT

if TYPE_CHECKING:
    from bss_cli.batch.comparing import Comparison
    from bss_cli.batch.job import Job
    from bss_cli.cli.batches import RunOptions
    from bss_cli.experiment.conditions import Condition


def compare(
    inputs: Annotated[
        list[Path] | None,
        Argument(
            metavar="INPUT...",
            help="The audio files to separate, or folders of audio files.",
            readable=False,
        ),
    ] = None,
    configs: Annotated[
        list[str] | None,
        Option(
            "--config",
            "-c",
            metavar="RECIPE",
            help="Run this recipe, a YAML file or the name of a bundled recipe. Can be repeated.",
            autocompletion=opt.complete_recipe,
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B",
            help="Run every recipe once with each of these values of a recipe key. Can be "
            "repeated.",
        ),
    ] = None,
    manifest: opt.Manifest = None,
    pattern: opt.Glob = None,
    table: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write the scores to this CSV file, with one row per source and condition. A "
            "condition is a recipe with one value for each varied key.",
        ),
    ] = None,
    out: opt.Out = Path("compared"),
    sources: opt.Sources = None,
    dereverb: opt.Dereverb = False,
    refs: opt.Refs = None,
    turns: opt.Turns = None,
    overrides: opt.Overrides = None,
    channels: opt.Channels = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
    html: opt.Html = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Run several recipes or settings on the same recordings, and rank them.

    With references, they are ranked by SDR improvement. Otherwise they are ranked by the blind
    overlap, which measures how much the outputs overlap and needs no references.

    \b
    Examples:
      bss compare mix.wav -c gl3lo -c jd-gl3lo -c auto
      bss compare mix.wav -c auxiva -c mine.yaml --refs refs --html
      bss compare --manifest set.csv -c gl3lo --vary stft.frame_ms=128,256 --html
    """
    from bss_cli.batch.dataset import plan_rows
    from bss_cli.batch.inputs import is_batch, plan
    from bss_cli.batch.job import Options
    from bss_cli.batch.values import parse_channels, parse_sources
    from bss_cli.cli.batches import RunOptions
    from bss_cli.cli.datasets import check_table
    from bss_cli.cli.experiments import run_experiment
    from bss_cli.cli.pipes import with_copies
    from bss_cli.experiment.conditions import conditions_of
    from bss_cli.experiment.runs import Case
    from bss_cli.result.folder import check_page

    if bool(inputs) == bool(manifest):
        raise UsageError("give either recordings or --manifest: compare mix.wav -c auto -c gl3lo.")
    conditions = conditions_of(configs or [DEFAULT], vary or ())
    opt.check_html(html)
    check_table(table, as_json)
    options = Options(
        overrides=tuple(opt.recipe_settings(overrides, dereverb)),
        sources=parse_sources(sources),
        channels=parse_channels(channels),
        overwrite=overwrite,
    )
    if manifest:
        # The manifest's unknown columns are copied into the score table, so do not warn of them.
        rows = plan_rows(manifest, out, options, refs or (), turns, lambda _: None)
        if any(row.recipe for row, _ in rows):
            warn(f"{manifest}: ignoring the column `recipe`, because -c gives the recipes.")
        planned, columns = [job for _, job in rows], [row.others for row, _ in rows]
    else:
        planned = plan(inputs or [], out, options, pattern, refs or (), turns)
        columns = [{} for _ in planned]
    run_options = RunOptions(jobs, scheduler, as_json, quiet)
    if inputs and not (is_batch(inputs, planned) or vary or table or scheduler):
        _compare_on_one(planned[0], conditions, html, run_options)
        return
    if html:
        check_page(out / "index.html")
    with with_copies(planned, scheduler) as ready:
        cases = [
            Case(job.folder.relative_to(out).as_posix(), job, own)
            for job, own in zip(ready, columns, strict=True)
        ]
        run_experiment(cases, conditions, table, out / "index.html" if html else None, run_options)


def _compare_on_one(
    job: "Job", conditions: "list[Condition]", html: bool, options: "RunOptions"
) -> None:
    """Rank the recipes on one recording, and put each recipe's sources in the same order."""
    from bss_cli.audio.reading import open_audio
    from bss_cli.batch.comparing import rank, write_page
    from bss_cli.batch.work import run_job
    from bss_cli.cli.batches import announce
    from bss_cli.cli.pipes import with_copies
    from bss_cli.cli.progress import showing_progress
    from bss_cli.core.dsp.threads import usable_cores
    from bss_cli.core.spool import spooling
    from bss_cli.experiment.runs import Case, plan_grid
    from bss_cli.layout.reuse import reusing
    from bss_cli.result.folder import check_page

    job = replace(job, options=replace(job.options, threads=options.cores or usable_cores()))
    recording, as_json, quiet = job.inputs[0], options.as_json, options.quiet
    page = job.folder / "compare.html"
    if html:
        check_page(page)
    with with_copies([job], None) as (job,), spooling(job.folder), reusing():
        (runs,) = plan_grid([Case("", job)], conditions)
        mixture, outcomes = open_audio(job.files[0]), {}
        # Run the recipes one at a time, so that their run times can be compared.
        for name, run in zip((one.name for one in conditions), runs, strict=True):
            with showing_progress(name, quiet) as progress:
                outcomes[name] = run_job(run, progress)
            announce(outcomes[name], f"{name}: ")
        comparison = rank(outcomes)
        if has_page := html and comparison.entries[0].outcome.result:
            write_page(page, mixture, comparison)
    if as_json:
        _print_json(recording, comparison)
    elif not quiet:
        _show_ranking(comparison, job.folder)
    if has_page and not quiet:
        tell(f"Wrote {page}")
    if any(outcome.error for outcome in outcomes.values()):
        raise typer.Exit(1)


def _print_json(recording: Path, comparison: "Comparison") -> None:
    from bss_cli.cli.batches import json_line
    from bss_cli.core.records import to_json

    results = [
        {"name": entry.name, "matched_sources": entry.matched_sources} | json_line(entry.outcome)
        for entry in comparison.entries
    ]
    path = str(recording.absolute())
    print(to_json({"input": {"path": path}, "ranked_by": comparison.basis, "results": results}))


def _show_ranking(comparison: "Comparison", folder: Path) -> None:
    from bss_cli.batch.comparing import RANKING_FORMATS
    from bss_cli.cli.tables import show_table

    show_table(comparison.rows, RANKING_FORMATS)
    show()
    show(comparison.caption)
    show(f"The results are in {folder}; the last column matches their sources to the best one's.")
