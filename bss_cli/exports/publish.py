"""Writing the separated tracks to a result folder, with all requested exports."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bss_cli.audio.reading import FileError
from bss_cli.core.progress import stage
from bss_cli.errors import Notice
from bss_cli.evaluation.records import Scores
from bss_cli.exports.transcript_files import read_transcript
from bss_cli.exports.write import write_exports, write_own_page
from bss_cli.result.describe import for_folder
from bss_cli.result.folder import publishing
from bss_cli.result.load import intact_report
from bss_cli.result.open_audio import open_sources
from bss_cli.result.report import NO_FILTERS, Result
from bss_cli.result.save_audio import save_tracks
from bss_cli.result.save_report import save_report
from bss_cli.tracks.render import Tracks
from bss_cli.words.transcript import Transcript


def publish(
    folder: Path,
    tracks: Tracks,
    result: Result,
    seconds: dict[str, float],
    score: Callable[[Path], Scores] | None = None,
) -> None:
    """Write a result folder, and fill in the remaining fields of `result`.

    `score`, if given, returns the scores for the report. It is called with the temporary folder
    that holds the new files before they are moved into place.
    """
    with publishing(folder, result) as draft:
        with stage("write"):
            save_tracks(draft, tracks, result)
        # Read from the saved files from now on, so that the temporary copy of the audio is freed.
        tracks.audio = open_sources(draft, result)
        result.warnings = for_folder([*result.warnings, *_no_filters(result)], folder)
        transcript = _earlier_transcript(folder, result)
        write_exports(draft, result, transcript)
        result.scores = score(draft) if score else None
        if "html" in result.request.extras:
            write_own_page(draft, result, tracks.mixture, transcript)
        save_report(draft, result, seconds)


def _earlier_transcript(folder: Path, result: Result) -> Transcript | None:
    """The folder's existing transcript, if the same tracks are being rewritten to add an export."""
    old = intact_report(folder)
    if not old or old.request.of_tracks() != result.request.of_tracks():
        return None
    # Test for a subset, not for equality, because transcribing may have added turns to `old`.
    if not {*(result.turns or ())} <= {*(old.turns or ())}:
        return None
    # An unreadable transcript is not reused, but its file is kept like any file the user edited.
    with suppress(FileError):
        if transcript := read_transcript(folder, old):
            result.transcript = old.transcript
            if old.turns is not None:
                result.set_turns(old.turns)
            return transcript
    return None


def _no_filters(result: Result) -> list[Notice]:
    if result.filters or not {"npz", "text"} & set(result.request.extras):
        return []
    return [Notice("no-filters", f"no filters were exported, because {NO_FILTERS}.")]
