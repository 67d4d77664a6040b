"""`bss compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, tell
from bss_cli.errors import UsageError

if TYPE_CHECKING:
    from bss_cli.batch.comparing import Comparison


def compare(
    recording: Annotated[Path, Argument(metavar="INPUT", help="An audio file.", readable=False)],
    configs: Annotated[
        list[str],
        Option(
            "--config",
            "-c",
            metavar="RECIPE",
            help="A recipe to run; give two or more.",
            autocompletion=opt.complete_recipe,
        ),
    ],
    out: opt.Out = Path("compared"),
    sources: opt.Sources = None,
    dereverb: opt.Dereverb = False,
    refs: opt.Refs = None,
    turns: opt.Turns = None,
    overrides: opt.Overrides = None,
    channels: opt.Channels = None,
    jobs: opt.Jobs = None,
    overwrite: opt.Overwrite = False,
    html: opt.Html = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Run several recipes on one recording and rank them.

    With references they are ranked by SDR improvement, and otherwise by the blind overlap.

    \b
    Examples:
      bss compare mix.wav -c gl3lo -c jd-gl3lo -c auto
      bss compare mix.wav -c auxiva -c mine.yaml --refs refs --html
    """
    from bss_cli.audio.reading import open_audio
    from bss_cli.batch.comparing import labels, rank, with_recipe, write_page
    from bss_cli.batch.inputs import plan
    from bss_cli.batch.job import Options
    from bss_cli.batch.values import parse_channels, parse_sources
    from bss_cli.batch.work import run_job
    from bss_cli.cli.batches import announce
    from bss_cli.cli.pipes import with_copies
    from bss_cli.cli.progress import showing_progress
    from bss_cli.core.dsp.threads import usable_cores
    from bss_cli.recipe.loading import load_recipe
    from bss_cli.recipe.request import check_request
    from bss_cli.result.folder import check_page

    if len(configs) < 2 or recording.is_dir():
        raise UsageError(
            "compare takes one file and two or more recipes: mix.wav -c auto -c gl3lo."
        )
    opt.check_html(html)
    count = parse_sources(sources)
    settings = opt.recipe_settings(overrides, dereverb)
    recipes = [load_recipe(config, settings) for config in configs]
    for recipe in recipes:
        check_request(recipe, count, bool(refs))
    if turns is not None and not any(recipe.is_adaptive for recipe in recipes):
        raise UsageError("none of these recipes has a use for --turns. Add -c adaptive.")
    picked, threads = parse_channels(channels), jobs or usable_cores()
    options = Options(
        overrides=tuple(settings),
        sources=count,
        channels=picked,
        overwrite=overwrite,
        threads=threads,
    )
    (job,) = plan([recording], out, options, references=refs or (), turns=turns)
    page = job.folder / "compare.html"
    if html:
        check_page(page)
    with with_copies([job], None) as (job,):
        mixture, outcomes = open_audio(job.files[0]), {}
        # One after the other, so that their times can be compared.
        for name, config, recipe in zip(labels(configs), configs, recipes, strict=True):
            with showing_progress(name, quiet) as progress:
                outcomes[name] = run_job(with_recipe(job, name, config, recipe), progress)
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
