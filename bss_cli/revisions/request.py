"""What `bss revise` is asked for, and the report that follows from it before any work."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bss_cli import __version__
from bss_cli.audio.reading import digest
from bss_cli.audio.writing import ENCODINGS, check_encoding, check_format
from bss_cli.errors import UsageError, require_pages
from bss_cli.exports.write import EXPORTS, check_exports
from bss_cli.recipe.loading import load_recipe
from bss_cli.result.fingerprint import mixdown_request
from bss_cli.result.report import REPORT_NAME, Report
from bss_cli.revisions.match_speakers import corrections_by_turns
from bss_cli.revisions.sources import Corrections, corrected_report, corrections_for
from bss_cli.revisions.turn_files import read_turns

_OTHER_EXTRAS = {"html", "images"}


@dataclass(frozen=True)
class Wishes:
    """What `bss revise` is asked for. Sources go by their old numbers, from 1, or by name."""

    merge: Sequence[Sequence[int | str]] = ()
    drop: Sequence[int | str] = ()
    names: Mapping[int, str] = field(default_factory=dict)
    turns: Path | None = None
    inputs: Sequence[Path] = ()  # where the recording is now
    audio_format: str | None = None
    extras: Collection[str] = ()  # exports, and "html"
    overrides: Sequence[str] = ()  # of the recipe's `mixdown`


def wished_corrections(report: Report, wishes: Wishes) -> Corrections:
    """Who becomes who in the result of this report."""
    if wishes.turns is None:
        return corrections_for(report, wishes.merge, wishes.drop, wishes.names)
    if wishes.merge or wishes.drop:
        raise UsageError("--turns says who is who, so leave out --merge and --drop.")
    facts = report["input"]
    turns = read_turns(wishes.turns, [Path(facts["path"]).stem], facts["seconds"])
    return corrections_by_turns(report, turns, dict(wishes.names))


def planned_report(
    result: Path, out: Path, old: Report, corrections: Corrections, wishes: Wishes
) -> Report:
    """The copy's report as far as it is known before any work; what cannot be done is refused."""
    report, request = corrected_report(old, corrections, out), old["request"]
    extras = {*wishes.extras, *(x for x in request["extras"] if x in (*EXPORTS, *_OTHER_EXTRAS))}
    if "images" in extras and "images" not in old:
        raise UsageError("it has no images to copy. Separate it again with --images.")
    check_exports(extras - _OTHER_EXTRAS, "turns" in old)
    if "html" in extras:
        require_pages()
    check_format(audio_format := wishes.audio_format or old["output"]["format"])
    check_encoding(ENCODINGS[audio_format], old["input"]["rate"])
    if paths := [str(path.absolute()) for path in wishes.inputs]:
        report["input"] = report["input"] | {"path": paths[0], "files": paths}
    if wishes.overrides:
        report["recipe"], request = _with_mixdown(old, wishes.overrides)
    revision = corrections.fields | {"report": digest([result / REPORT_NAME])}
    return report | {
        "bss_version": __version__,
        "request": request
        | {"revision": revision, "format": audio_format, "extras": sorted(extras)},
        "output": old["output"] | {"format": audio_format},
        "revision": {"of": str(result.absolute()), **corrections.fields},
    }


def _with_mixdown(report: Report, overrides: Sequence[str]) -> tuple[Report, Report]:
    """A report's `recipe` and `request` under other settings of the mixdown."""
    if others := [one for one in overrides if not one.strip().startswith("mixdown.")]:
        raise UsageError(
            f"--set {others[0]} needs another separation. Only mixdown.KEY is for here."
        )
    request = dict(report["request"])
    asked = mixdown_request(load_recipe({"mixdown": request.pop("mixdown", None)}, overrides))
    recipe = {key: value for key, value in report.get("recipe", {}).items() if key != "mixdown"}
    return recipe | asked, request | asked
