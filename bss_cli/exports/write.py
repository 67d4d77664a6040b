"""Writing the optional exports of a result: annotations, timeline, mixdown and HTML page."""

from collections.abc import Collection
from pathlib import Path

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.text import write_text
from bss_cli.errors import UsageError, require_extra
from bss_cli.exports.annotations import FORMATS, annotation
from bss_cli.exports.rttm import TURNS_NAME, rttm_text
from bss_cli.exports.transcript_files import write_transcript
from bss_cli.result.filter_files import exact_filters
from bss_cli.result.open_audio import open_sources
from bss_cli.result.report import Result
from bss_cli.result.rerun import MIXES
from bss_cli.words.transcript import Transcript

EXPORTS = ("npz", "text", *FORMATS, "reaper", "otio", "mix", "mp3")


def check_exports(exports: Collection[str], has_turns: bool) -> None:
    """Raise an error for any export that cannot be written. Called before the work starts."""
    if unknown := sorted(set(exports) - set(EXPORTS)):
        raise UsageError(f"there is no export '{unknown[0]}'. Choose from {', '.join(EXPORTS)}.")
    if (kinds := sorted(FORMATS.keys() & set(exports))) and not has_turns:
        raise UsageError(
            f"--export {kinds[0]} needs turns, which this recipe does not find. Use -c adaptive."
        )
    if "otio" in exports:
        require_extra("otio", "--export otio", "opentimelineio")


def write_texts(folder: Path, result: Result, transcript: Transcript | None) -> None:
    """Write turns.rttm, any transcript, and the turns in the formats that are asked for."""
    if result.turns is not None:
        write_text(folder / TURNS_NAME, rttm_text(result.name, result.turns))
    if transcript:
        write_transcript(folder, result, transcript)
    for kind in FORMATS.keys() & set(result.request.extras):
        name, text = annotation(kind, result, transcript)
        write_text(folder / name, text)


def write_exports(folder: Path, result: Result, transcript: Transcript | None) -> None:
    """Write the text files, and any timeline, project and mixdown."""
    write_texts(folder, result, transcript)
    if "otio" in result.request.extras:
        from bss_cli.exports.otio import write_timeline  # an optional extra

        sources = open_sources(folder, result)
        write_timeline(folder, result, sources.length / sources.rate)
    if MIXES & set(result.request.extras):
        from bss_cli.exports.mixdown_files import write_mixes  # SciPy is slow to import

        result.mixdown = write_mixes(folder, result)


@stage("html")
def write_own_page(
    folder: Path,
    result: Result,
    mended: Recording | None,
    transcript: Transcript | None,
) -> None:
    """Write report.html and the audio that it needs."""
    from bss_cli.exports.pages.result import Version, write_result  # matplotlib is slow to import

    sources, filters = watched(open_sources(folder, result)), exact_filters(folder)
    version = Version(result, result.scores, sources, filters, transcript=transcript)
    title = result.batch.name if result.batch else Path(result.input.path).name
    write_result(folder / "report.html", title, mended, [version], files=folder)
