"""`bss revise`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, warn
from bss_cli.errors import UsageError


def revise(
    result: Annotated[
        Path, Argument(metavar="RESULT", help="The result folder to correct.", readable=False)
    ],
    merges: Annotated[
        list[str] | None,
        Option(
            "--merge",
            metavar="N,M",
            help="Merge these sources, given by number or name, into one person. Can be repeated.",
        ),
    ] = None,
    drops: Annotated[
        list[str] | None,
        Option(
            "--drop",
            metavar="N",
            help="Remove this source and its turns, and move its sound to rest.wav. Can be "
            "repeated.",
        ),
    ] = None,
    names: Annotated[
        list[str] | None,
        Option(
            "--name", metavar="N=NAME", help="Give source N a name, like 2=Anna. Can be repeated."
        ),
    ] = None,
    turns: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Apply the edits in this file: one saved from the result's HTML page, or turns "
            "as RTTM, Audacity labels or CSV.",
            readable=False,
        ),
    ] = None,
    cuts: Annotated[
        list[str] | None,
        Option(
            "--cut",
            metavar="START-END",
            help="Remove this time range from every file, like 12:05-13:40. Can be repeated.",
        ),
    ] = None,
    mutes: Annotated[
        list[str] | None,
        Option(
            "--mute",
            metavar="START-END",
            help="Silence this time range in every file. Can be repeated.",
        ),
    ] = None,
    share: Annotated[
        bool,
        Option(
            "--share",
            help="Make a copy that can be given to others. It leaves out file paths, the original "
            "recording, rest.wav and the separation model.",
        ),
    ] = False,
    inputs: Annotated[
        list[Path] | None,
        Option(
            "--input",
            metavar="FILE",
            help="Give the path of the original recording, if it has moved. Repeat this for a "
            "recording of several files.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        opt.out_option("Write the corrected copy to this folder. Default: RESULT-revised."),
    ] = None,
    encoding: Annotated[
        opt.Format | None,
        Option(
            "--format",
            help="Write the copy's tracks in this sample format. Default: the format of RESULT.",
        ),
    ] = None,
    exports: opt.Exports = None,
    loudness: opt.Loudness = None,
    overrides: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="mixdown.KEY=VALUE",
            help="Change a setting of the mixdown, like mixdown.hum=false. Can be repeated.",
        ),
    ] = None,
    html: opt.Html = False,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Write a corrected copy of a result: fix its speakers, turns or words, or cut passages.

    The copy includes any edits that you made in the result's turn files and transcript files, and
    has the same exports. Source numbers and times in the options refer to the old result, which is
    not changed.

    \b
    Examples:
      bss revise separated/talk
      bss revise separated/talk --name 1=Anna --name 2=Ben
      bss revise separated/talk --merge 1,3 --drop 4 -o final
      bss revise separated/talk --cut 12:05-13:40 --share
      bss revise separated/talk --export mix --export reaper
    """
    from bss_cli.audio.reading import real_path
    from bss_cli.cli.batches import print_status, show_mixdown, show_sources
    from bss_cli.cli.pipes import saved_pipes
    from bss_cli.cli.progress import showing_progress
    from bss_cli.core.progress import timing
    from bss_cli.result.records import as_audio_format
    from bss_cli.revisions.request import RevisionRequest
    from bss_cli.revisions.write import write_revision

    merge = [text.split(",") for text in merges or ()]
    drop = [who for text in drops or () for who in text.split(",")]
    extras = opt.extras(exports, html)
    settings = opt.recipe_settings(overrides, loudness=loudness)
    has_options = any([merge, drop, names, turns, cuts, mutes, share, encoding, extras, settings])
    folder = result if result.name not in ("", "..") else real_path(result)
    out = out or folder.parent / f"{folder.name}-revised"
    with (
        saved_pipes([turns] if turns else []) as copies,
        showing_progress(str(result), quiet) as progress,
        timing(progress) as seconds,
    ):
        audio_format = as_audio_format(encoding) if encoding else None
        turns = turns and copies.get(turns, turns)
        request = RevisionRequest(
            merge=merge,
            drop=drop,
            names=_names(names or []),
            turns=turns,
            inputs=inputs or (),
            audio_format=audio_format,
            extras=extras,
            overrides=settings,
            cuts=cuts or (),
            mutes=mutes or (),
            share=share,
            needs_edits=not has_options,
        )
        revised, is_new = write_revision(result, out, request, overwrite, seconds)

    for warning in revised.warnings:
        warn(f"{out}: {warning.message}")
    if as_json:
        print_status(out, revised, is_new)
    elif not quiet:
        for line in revised.revision.changes if revised.revision else ():
            show(line)
        show_sources(revised)
        show(f"Wrote {out}" if is_new else f"{out} already holds this result.")
        show_mixdown(revised)


def _names(texts: list[str]) -> dict[int, str]:
    names: dict[int, str] = {}
    for text in texts:
        number, sign, name = text.partition("=")
        number = number.strip().removeprefix("source")
        if not (sign and number.isdecimal() and len(number) < 9):
            raise UsageError(f"--name {text}: give a source's number and its name, like 2=Anna.")
        if names.setdefault(int(number), name.strip()) != name.strip():
            raise UsageError(f"--name {text}: source {number} has two names. Give one.")
    return names
