"""`bss revise`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show, tell
from bss_cli.errors import UsageError


def revise(
    result: Annotated[Path, Argument(metavar="RESULT", help="A result folder.", readable=False)],
    merges: Annotated[
        list[str] | None,
        Option("--merge", metavar="N,M", help="These sources are one person (repeatable)."),
    ] = None,
    drops: Annotated[
        list[str] | None,
        Option(
            "--drop", metavar="N", help="This source is no one: move it to the rest (repeatable)."
        ),
    ] = None,
    names: Annotated[
        list[str] | None, Option("--name", metavar="N=NAME", help="Name a source (repeatable).")
    ] = None,
    out: Annotated[
        Path | None, opt.out_option("The new result folder. Default: RESULT-revised.")
    ] = None,
    exports: opt.Exports = None,
    html: opt.Html = False,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
    quiet: opt.Quiet = False,
) -> None:
    """Merge, drop and name the sources of a result, in a copy.

    Numbers are those of the old result, which stays as it is. The copy has its exports too.

    \b
    Examples:
      bss revise separated/talk --name 1=Anna --name 2=Ben
      bss revise separated/talk --merge 1,3 --drop 4 -o final
      bss revise separated/talk --export mix --export reaper
    """
    from bss_cli.audio.reading import real_path
    from bss_cli.cli.batches import show_sources
    from bss_cli.cli.progress import showing_progress
    from bss_cli.core.progress import timing
    from bss_cli.outputs.report import to_json
    from bss_cli.outputs.revision import write_revision

    merge = [_numbers("--merge", text) for text in merges or ()]
    drop = [number for text in drops or () for number in _numbers("--drop", text)]
    extras = [*(export.value for export in exports or ()), *["html"] * html]
    if not (merge or drop or names or extras):
        raise UsageError("there is nothing to revise. Give --merge, --drop, --name or --export.")
    folder = result if result.name not in ("", "..") else real_path(result)
    out = out or folder.parent / f"{folder.name}-revised"
    with showing_progress(str(result), quiet) as progress, timing(progress) as seconds:
        wishes = merge, drop, _names(names or [])
        report, is_new = write_revision(result, out, wishes, extras, overwrite, seconds)

    for warning in report["warnings"]:
        tell(f"warning: {out}: {warning['message']}")
    if as_json:
        status = "done" if is_new else "skipped"
        print(to_json({"status": status, "folder": str(out), "error": None} | report))
    elif not quiet:
        show_sources(report)
        show(f"Wrote {out}" if is_new else f"{out} already holds this result.")


def _numbers(option: str, text: str) -> list[int]:
    words = [word.strip().removeprefix("source") for word in text.split(",")]
    if not all(word.isdecimal() and len(word) < 9 for word in words):
        raise UsageError(f"{option} {text}: give the numbers of sources, like 1,3.")
    return list(map(int, words))


def _names(texts: list[str]) -> dict[int, str]:
    names: dict[int, str] = {}
    for text in texts:
        number, sign, name = text.partition("=")
        if not sign or "," in number:
            raise UsageError(f"--name {text}: give a source's number and its name, like 2=Anna.")
        if names.setdefault(_numbers("--name", number)[0], name.strip()) != name.strip():
            raise UsageError(f"--name {text}: source {number} has two names. Give one.")
    return names
