"""The files that follow from a result's sources and its report: turns, projects and the mixdown."""

from collections.abc import Collection
from pathlib import Path

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import Separator
from bss_cli.core.text import write_text
from bss_cli.core.turns import Turn
from bss_cli.errors import UsageError, require_extra
from bss_cli.exports.annotations import FORMATS, annotation
from bss_cli.exports.rttm import TURNS_NAME, rttm_text
from bss_cli.exports.transcript_files import write_transcript
from bss_cli.result import MIXES
from bss_cli.result.audio_files import open_sources
from bss_cli.result.folder import carry_over
from bss_cli.result.report import (
    Report,
)
from bss_cli.words.transcript import Transcript

EXPORTS = ("npz", "text", *FORMATS, "reaper", "otio", "mix", "mp3")


def check_exports(exports: Collection[str], has_turns: bool) -> None:
    """Refuse, before any work, what cannot be written."""
    if unknown := sorted(set(exports) - set(EXPORTS)):
        raise UsageError(f"there is no export '{unknown[0]}'. Choose from {', '.join(EXPORTS)}.")
    if (kinds := sorted(FORMATS.keys() & set(exports))) and not has_turns:
        raise UsageError(
            f"--export {kinds[0]} needs turns, which this recipe does not find. Use -c adaptive."
        )
    if "otio" in exports:
        require_extra("otio", "--export otio", "opentimelineio")


def write_texts(
    folder: Path, report: Report, exports: Collection[str], transcript: Transcript | None
) -> None:
    """Write turns.rttm, any transcript, and the turns in the formats that are asked for."""
    if "turns" in report:
        turns = [Turn(**turn) for turn in report["turns"]]
        write_text(folder / TURNS_NAME, rttm_text(Path(report["input"]["path"]).stem, turns))
    if transcript:
        write_transcript(folder, report, transcript)
    for kind in FORMATS.keys() & set(exports):
        name, text = annotation(kind, report, transcript)
        write_text(folder / name, text)


def write_exports(
    folder: Path, report: Report, exports: Collection[str], transcript: Transcript | None
) -> Report:
    """Write the texts and all else that is asked for; return what the report gains."""
    write_texts(folder, report, exports, transcript)
    if "otio" in exports:
        from bss_cli.exports.otio import write_timeline  # an optional extra

        sources = open_sources(folder, report)
        write_timeline(folder, report, sources.length / sources.rate)
    if not MIXES & set(exports):
        return {}
    from bss_cli.exports.mixdown_files import write_mixes  # SciPy is slow to import

    return {"mixdown": write_mixes(folder, report, exports)}


@stage("html")
def write_own_page(
    folder: Path,
    report: Report,
    mended: Recording | None,
    separator: Separator | None,
    transcript: Transcript | None,
    older: Path | None = None,
) -> None:
    """report.html, and any audio that it needs beside it. An `older` result may have that."""
    from bss_cli.exports.pages.listening import ORIGINAL_NAME
    from bss_cli.exports.pages.result import Version, write_result  # matplotlib is slow to import

    version = Version(
        report, watched(open_sources(folder, report)), separator, transcript=transcript
    )
    title = report.get("batch", {}).get("name") or Path(report["input"]["path"]).name
    if mended is None and older and (older / ORIGINAL_NAME).is_file():
        carry_over(older / ORIGINAL_NAME, folder / ORIGINAL_NAME)
    write_result(folder / "report.html", title, mended, [version], files=folder)
