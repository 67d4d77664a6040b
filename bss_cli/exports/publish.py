"""From finished tracks to a whole result folder."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path

from bss_cli import __version__
from bss_cli.audio.reading import FileError
from bss_cli.core.progress import stage
from bss_cli.core.spool import free_scratch
from bss_cli.errors import Notice
from bss_cli.exports.transcript_files import read_transcript
from bss_cli.exports.write import write_exports, write_own_page
from bss_cli.result import FIXED_FORMAT_VERSION, FORMAT_VERSION
from bss_cli.result.fingerprint import of_tracks
from bss_cli.result.folder import publishing
from bss_cli.result.report import (
    NO_FILTERS,
    Report,
    read_report,
    separation_fields,
    warning_fields,
    write_report,
)
from bss_cli.result.save_audio import write_tracks
from bss_cli.result.user_edits import copies_for_edits, edit_notices, keep_edits
from bss_cli.tracks.render import Tracks
from bss_cli.tracks.separation import has_moved_source
from bss_cli.words.transcript import Transcript


def publish(
    folder: Path,
    tracks: Tracks,
    origin: Report,
    notices: Sequence[Notice],
    seconds: dict[str, float],
    score: Callable[[Path, Report], Report] | None = None,
) -> Report:
    """Write a result, and give its report. `origin` has that report's `input` and `request`.

    `score` gives what the report gains from the files in a folder.
    """
    extras = origin["request"]["extras"]
    report = {"format_version": _format_version(tracks), "bss_version": __version__, **origin}
    report |= separation_fields(tracks.separation) if tracks.separation else {}
    with publishing(folder) as draft:
        with stage("write"):
            report |= write_tracks(draft, tracks, report, extras)
        free_scratch()  # all else reads the tracks from their files
        copies = copies_for_edits(folder)
        notices = [*notices, *_no_filters(report, extras), *edit_notices(folder, copies)]
        report["warnings"] = [warning_fields(notice, folder) for notice in notices]
        transcript = _earlier_transcript(folder, report)
        report |= write_exports(draft, report, extras, transcript)
        report |= score(draft, report) if score else {}
        if "html" in extras:
            write_own_page(draft, report, tracks.mixture, tracks.separator, transcript)
        report = write_report(draft, report, seconds)
        keep_edits(folder, draft, copies)
    return report


def _earlier_transcript(folder: Path, report: Report) -> Transcript | None:
    """That of the same tracks, which are written again for an extra. The report takes it over."""
    old = read_report(folder) or {}
    requests = [of_tracks(one.get("request", {})) for one in (old, report)]
    if (
        "transcript" not in old
        or requests[0] != requests[1]
        or old.get("turns") != report.get("turns")
    ):
        return None
    with suppress(FileError):  # a damaged one is kept as an edit
        if transcript := read_transcript(folder, old):
            report["transcript"] = old["transcript"]
            return transcript
    return None


def _format_version(tracks: Tracks) -> int:
    """The first format has fixed filters on the input as it is, and one microphone for all."""
    has_moved = tracks.separation and has_moved_source(tracks.separation)
    is_plain = tracks.separator.taps is not None and not tracks.repairs and not has_moved
    return FIXED_FORMAT_VERSION if is_plain else FORMAT_VERSION


def _no_filters(report: Report, extras: Collection[str]) -> list[Notice]:
    if report["filters"] or not {"npz", "text"} & set(extras):
        return []
    return [Notice("no-filters", f"no filters were exported, because {NO_FILTERS}.")]
