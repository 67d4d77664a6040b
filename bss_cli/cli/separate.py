"""`bss separate`."""

from dataclasses import replace

from bss_cli.cli import options as opt
from bss_cli.cli.messages import warn
from bss_cli.errors import UsageError
from bss_cli.recipe.bundled import DEFAULT


def separate(
    inputs: opt.OptionalInputs = None,
    config: opt.Config = DEFAULT,
    out: opt.Out = opt.DEFAULT_OUT,
    sources: opt.Sources = None,
    dereverb: opt.Dereverb = False,
    refs: opt.Refs = None,
    turns: opt.Turns = None,
    overrides: opt.Overrides = None,
    pattern: opt.Glob = None,
    manifest: opt.Manifest = None,
    channels: opt.Channels = None,
    stack: opt.Stack = False,
    join: opt.Join = False,
    offsets: opt.Offsets = None,
    names: opt.Names = None,
    raw: opt.Raw = None,
    encoding: opt.Encoding = opt.Format.float,
    exports: opt.Exports = None,
    loudness: opt.Loudness = None,
    images: opt.Images = False,
    transcribe: opt.Transcribe = False,
    model: opt.Model = None,
    language: opt.Language = None,
    vocabulary: opt.Vocabulary = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
    html: opt.Html = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Separate recordings, and write a track for each source, the filters and a report.

    \b
    Examples:
      bss separate mix.wav
      bss separate talk.wav --transcribe --html
      bss separate --join part1.wav part2.wav --names Anna,Ben --export mp3
      bss separate mix.wav --config gl3lo.yaml --set stft.frame_ms=512
      bss separate array.wav -n 2 --html
      bss separate --stack left.wav right.wav
      bss separate scenes --glob "*/mix.wav" --refs "{dir}/refs" -o results
      bss separate --manifest test-set.csv --images -o results
    """
    from bss_cli.batch.inputs import is_batch, plan
    from bss_cli.batch.job import Options
    from bss_cli.batch.values import parse_channels, parse_names, parse_offsets, parse_sources
    from bss_cli.cli.batches import RunOptions, run_batch
    from bss_cli.exports.write import check_exports
    from bss_cli.recipe.loading import load_recipe
    from bss_cli.recipe.request import check_request

    if bool(inputs) == bool(manifest) or (manifest and pattern):
        raise UsageError("give either audio files and folders, or --manifest with a table of them.")
    if (model or language or vocabulary) and not transcribe:
        raise UsageError("--model, --language and --vocabulary need --transcribe. Add that.")
    if offsets and not (stack or manifest):
        raise UsageError("--offset sets the start of one of several stacked files. Add --stack.")
    opt.check_html(html)
    opt.check_raw(raw)
    settings = opt.recipe_settings(overrides, dereverb, loudness)
    count = parse_sources(sources)
    wanted = tuple({export.value: None for export in exports or ()})
    options = Options(
        config=config,
        overrides=tuple(settings),
        sources=count,
        channels=parse_channels(channels),
        encoding=encoding.value,
        exports=wanted,
        html=html,
        images=images,
        raw=raw,
        overwrite=overwrite,
        stack=stack,
        join=join,
        offsets=parse_offsets(offsets or ()),
        names=parse_names(names),
    )
    if manifest:
        from bss_cli.batch.dataset import plan_manifest

        planned = plan_manifest(manifest, out, options, refs or (), turns, warn)
    else:
        recipe = load_recipe(config, settings)
        options = replace(options, recipe=recipe.as_given())
        check_request(recipe, count, bool(refs), turns is not None)
        check_exports(wanted, recipe.is_adaptive)
        planned = plan(inputs or [], out, options, pattern, refs or (), turns)
    if transcribe:
        from bss_cli.cli.transcribe import prepare_model
        from bss_cli.exports.add_transcript import wording_for

        prepare_model(words := wording_for(model, language, vocabulary or ()), jobs, quiet)
        planned = [replace(job, options=replace(job.options, transcribe=words)) for job in planned]
    run_options = RunOptions(jobs, scheduler, as_json, quiet)
    run_batch(planned, out, not inputs or is_batch(inputs, planned), run_options)
