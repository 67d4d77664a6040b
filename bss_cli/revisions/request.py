"""What `bss revise` is asked for, and the checks on it that come before any work."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bss_cli import __version__
from bss_cli.audio.reading import digest
from bss_cli.audio.writing import ENCODINGS, check_encoding
from bss_cli.errors import UsageError, require_pages
from bss_cli.exports.write import EXPORTS, check_exports
from bss_cli.recipe.loading import load_recipe
from bss_cli.result.fingerprint import mixdown_settings
from bss_cli.result.records import AudioFormat, Revision
from bss_cli.result.report import REPORT_NAME, Result
from bss_cli.revisions.corrections import Corrections, corrections_for
from bss_cli.revisions.match_speakers import corrections_by_turns
from bss_cli.revisions.revised_report import revised_report
from bss_cli.revisions.turn_files import read_turns

_OTHER_EXTRAS = {"html", "images"}


@dataclass(frozen=True)
class RevisionRequest:
    """The requested edits. A source is given by its old number, from 1, or by its name."""

    merge: Sequence[Sequence[int | str]] = ()
    drop: Sequence[int | str] = ()
    names: Mapping[int, str] = field(default_factory=dict)
    turns: Path | None = None
    inputs: Sequence[Path] = ()  # where the recording is now
    audio_format: AudioFormat | None = None
    extras: Collection[str] = ()  # exports, and "html"
    overrides: Sequence[str] = ()  # of the recipe's `mixdown`


def requested_corrections(old: Result, request: RevisionRequest) -> Corrections:
    """Which old sources and turns become which new ones."""
    if request.turns is None:
        return corrections_for(old, request.merge, request.drop, request.names)
    if request.merge or request.drop:
        raise UsageError("--turns says who is who, so leave out --merge and --drop.")
    turns = read_turns(request.turns, [old.name], old.input.seconds)
    return corrections_by_turns(old, turns, dict(request.names))


def planned_result(
    folder: Path, out: Path, old: Result, corrections: Corrections, request: RevisionRequest
) -> Result:
    """The report of the copy in `out`. A request that cannot be met is refused."""
    kept = (extra for extra in old.request.extras if extra in (*EXPORTS, *_OTHER_EXTRAS))
    extras, audio_format = {*request.extras, *kept}, request.audio_format or old.output.format
    if "images" in extras and not old.images:
        raise UsageError("it has no images to copy. Separate it again with --images.")
    check_exports(extras - _OTHER_EXTRAS, old.turns is not None)
    if "html" in extras:
        require_pages()
    check_encoding(ENCODINGS[audio_format], old.input.rate)

    new = revised_report(old, corrections, out)
    new.bss_version, new.request.extras = __version__, sorted(extras)
    new.output.format = new.request.format = audio_format
    new.request.revision = corrections.summary | {"report": digest([folder / REPORT_NAME])}
    new.revision = Revision(of=str(folder.absolute()), **corrections.summary)
    if paths := [str(path.absolute()) for path in request.inputs]:
        new.input.path, new.input.files = paths[0], paths
    if others := [one for one in request.overrides if not one.strip().startswith("mixdown.")]:
        raise UsageError(
            f"--set {others[0]} needs another separation. Only mixdown.KEY is for here."
        )
    if request.overrides:
        recipe = load_recipe({"mixdown": old.request.mixdown}, request.overrides)
        new.request.mixdown = mixdown_settings(recipe)
        new.recipe = new.recipe and new.recipe | {"mixdown": new.request.mixdown}
    return new
