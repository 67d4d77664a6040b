"""`bss apply`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from bss_cli.cli import options as opt
from bss_cli.cli.messages import note_approximate


def apply(
    filters: Annotated[
        Path, Argument(metavar="FILTERS", help="filters.wav, filters.npz or their result folder.")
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
    """Run exported filters over other recordings.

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
    are_exact = read_filters(filters).exact  # bad filters get one message, not one per input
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
