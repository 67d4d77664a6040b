"""`bss apply`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from bss_cli.cli import options as opt
from bss_cli.cli.messages import note_approximate


def apply(
    filters: Annotated[
        Path,
        Argument(
            metavar="FILTERS",
            help="The filters to apply: filters.wav, filters.npz, or the result folder that holds "
            "them.",
        ),
    ],
    inputs: opt.Inputs,
    out: opt.Out = opt.DEFAULT_OUT,
    pattern: opt.Glob = None,
    stack: opt.Stack = False,
    join: opt.Join = False,
    raw: opt.Raw = None,
    encoding: opt.Encoding = opt.Format.float,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Apply the filters of an earlier separation to other recordings.

    The microphones and the sources must be where they were when the filters were learned.

    \b
    Examples:
      bss apply separated/take1/filters.wav take2.wav
      bss apply separated/take1 session/ -o applied --format pcm24
    """
    from bss_cli.audio.reading import real_path
    from bss_cli.batch.inputs import is_batch, plan
    from bss_cli.batch.job import Options
    from bss_cli.cli.batches import RunOptions, run_batch
    from bss_cli.errors import UsageError
    from bss_cli.result.filter_files import read_filters

    opt.check_raw(raw)
    # Read the filters first, so that a bad file gives one error and not one per input.
    are_exact = read_filters(filters).exact
    options = Options(
        filters=filters,
        encoding=encoding.value,
        overwrite=overwrite,
        raw=raw,
        stack=stack,
        join=join,
    )
    planned = plan(inputs, out, options, pattern)
    for job in planned:
        if real_path(filters).is_relative_to(real_path(job.folder)):
            raise UsageError(
                f"the result for {job.name} would replace {job.folder}, where the filters are. "
                "Choose another folder with -o."
            )
    if not (are_exact or quiet):
        note_approximate(filters)
    run_batch(planned, out, is_batch(inputs, planned), RunOptions(jobs, scheduler, as_json, quiet))
