"""`bss transcribe`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, warn
from bss_cli.errors import UsageError
from bss_cli.words import Wording


def transcribe(
    result: Annotated[
        Path, Argument(metavar="RESULT", help="The result folder to transcribe.", readable=False)
    ],
    model: opt.Model = None,
    language: opt.Language = None,
    vocabulary: opt.Vocabulary = None,
    exports: Annotated[
        list[opt.Export] | None,
        Option(
            "--export",
            metavar="textgrid|eaf|csv|labels",
            help="Also write the speaker turns with their words in this format. Can be repeated.",
        ),
    ] = None,
    html: opt.Html = False,
    jobs: opt.Jobs = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Add a transcript of who said what to a result, as text and as subtitles.

    The first run downloads the Whisper model. No audio leaves this computer.

    \b
    Examples:
      bss transcribe separated/talk
      bss transcribe separated/talk --model openai/whisper-base --language de --export textgrid
    """
    from bss_cli.audio.reading import real_path
    from bss_cli.cli.batches import print_status
    from bss_cli.cli.progress import showing_progress
    from bss_cli.core.dsp.threads import usable_cores, using_threads
    from bss_cli.core.efforts import transcribing
    from bss_cli.core.progress import expect, timing
    from bss_cli.core.spool import spooling
    from bss_cli.exports.add_transcript import add_transcript, reusable_transcript, wording_for
    from bss_cli.exports.annotations import FORMATS
    from bss_cli.result.folder import exclusive

    kinds, folder = [export.value for export in exports or ()], real_path(result)
    if others := [kind for kind in kinds if kind not in FORMATS]:
        raise UsageError(
            f"--export {others[0]} is not a transcript format. Add it with `bss revise`."
        )
    wording, extras = wording_for(model, language, vocabulary or ()), opt.extras(exports, html)
    old, transcript = reusable_transcript(result, wording, extras, overwrite)
    if not transcript:
        prepare_model(wording, jobs, quiet)
    with (
        showing_progress(str(result), quiet) as progress,
        exclusive(folder, lambda: progress("waiting for another run on it")),
        using_threads(jobs or usable_cores()),
        spooling(folder.parent),
        timing(progress) as seconds,
    ):
        expect(transcribing())
        written, is_new = add_transcript(folder, wording, extras, overwrite, seconds)
    for warning in (
        x for x in written.warnings if x not in old.warnings or x.code == "untranscribed"
    ):
        warn(f"{result}: {warning.message}")
    if as_json:
        print_status(result, written, is_new)
    elif not quiet and is_new:
        show(f"Wrote {result / 'transcript.txt'}, and the same as .json, .srt and .vtt")
    elif not quiet:
        show(f"{result} already holds this transcript; --overwrite does it again.")


def prepare_model(wording: Wording, cores: int | None, quiet: bool) -> None:
    """Check the Whisper model before any other work, and show the log of any download."""
    from bss_cli.batch.log import show_log
    from bss_cli.core.dsp.threads import usable_cores
    from bss_cli.exports.add_transcript import check_model

    show_log(not quiet)
    check_model(wording, cores or usable_cores())
