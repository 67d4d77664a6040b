"""Adding a transcript to a finished result. Whatever fails, that result stays whole."""

import json
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from bss_cli.audio.reading import real_path
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_memory
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.progress import timing
from bss_cli.core.spool import spooling
from bss_cli.core.turns import as_spans, loud_spans, merged
from bss_cli.errors import OutputError, require_pages
from bss_cli.exports.annotations import FORMATS
from bss_cli.exports.transcript_files import (
    TRANSCRIPT_NAME,
    read_transcript,
    transcript_fields,
)
from bss_cli.exports.write import check_exports, write_own_page, write_texts
from bss_cli.result.audio_files import damaged_report, open_mended, open_sources, result_report
from bss_cli.result.filter_files import exact_filters
from bss_cli.result.folder import carry_over, exclusive, own_files, publishing, recover
from bss_cli.result.report import REPORT_NAME, Report, stored_spans, warning_fields, write_report
from bss_cli.result.user_edits import copies_for_edits, edit_notices, keep_edits
from bss_cli.tracks.separation import Separated
from bss_cli.words import DEFAULT_MODEL
from bss_cli.words.models import model_name
from bss_cli.words.transcribe import transcribe_tracks
from bss_cli.words.transcript import segments_of
from bss_cli.words.whisper import load_whisper


def transcribe(
    result: Separated | str | os.PathLike[str],
    model: str | os.PathLike[str] = DEFAULT_MODEL,
    language: str | None = None,
    *,
    overwrite: bool = False,
) -> Report:
    """Who said what, as transcript.json has it. A result folder gets the transcript's files too."""
    with using_threads(cores := usable_cores()), timing() as seconds:
        name, code = ready_model(model, language, cores)
        if isinstance(result, Separated):
            tracks, count = in_memory(result.sources, result.rate), len(result.microphones)
            spans = _loud(tracks) if result.turns is None else as_spans(result.turns, count)
            transcript = transcribe_tracks(tracks, spans, name, code)
            names: Sequence[str | None] = result.labels or [None] * count
            return transcript_fields(
                transcript, segments_of(transcript, list(map(merged, spans)), names)
            )
        with exclusive(folder := real_path(Path(result)), lambda: None), spooling(folder.parent):
            add_transcript(folder, name, code, (), overwrite, seconds)
            return dict(json.loads((folder / TRANSCRIPT_NAME).read_text("utf-8-sig")))


def ready_model(
    model: str | os.PathLike[str] | None, language: str | None, threads: int
) -> tuple[str, str | None]:
    """The model's full name and the language's code, once both are known to work."""
    whisper = load_whisper(name := model_name(model or DEFAULT_MODEL), threads)
    return name, language and whisper.language_code(language)


def add_transcript(
    folder: Path,
    model: str,
    language: str | None,
    extras: Collection[str],
    overwrite: bool,
    seconds: dict[str, float],
) -> tuple[Report, bool]:
    """The new report, and whether anything was written. Call it under `exclusive`.

    `extras` may be further formats of the turns, and "html".
    """
    recover(folder)
    old, asked = (
        result_report(folder),
        {"file": TRANSCRIPT_NAME, "model": model, "language": language},
    )
    try:
        wanted = sorted({*old["request"]["extras"], *extras})
        tracks = open_sources(folder, old)
        spans = stored_spans(old) if "turns" in old else None
    except (KeyError, TypeError):
        raise damaged_report(folder) from None
    check_exports(FORMATS.keys() & set(wanted), "turns" in old)
    if "html" in wanted:
        require_pages()
    transcript = None if overwrite else read_transcript(folder, old)
    if transcript and old["transcript"] != asked:
        raise OutputError(
            f"{folder} holds a transcript by another model or in another language. "
            "Add --overwrite to replace it."
        )
    is_whole = all((folder / name).is_file() for name in old["files"])
    if transcript and is_whole and wanted == old["request"]["extras"]:
        return old, False

    transcript = transcript or transcribe_tracks(tracks, spans or _loud(tracks), model, language)
    report = old | {"request": old["request"] | {"extras": wanted}, "transcript": asked}
    with publishing(folder) as draft:
        write_texts(draft, report, wanted, transcript)
        written = {path.name for path in draft.iterdir()} | {REPORT_NAME, "report.html"}
        for name in own_files(folder) - written:
            carry_over(folder / name, draft / name)
        copies = copies_for_edits(folder)
        notices = edit_notices(folder, copies)
        report["warnings"] = [*old["warnings"], *(warning_fields(one, folder) for one in notices)]
        if "html" in wanted:
            filters = exact_filters(draft)
            write_own_page(draft, report, open_mended(report), filters, transcript)
        report = write_report(draft, report, old["seconds"] | seconds)
        keep_edits(folder, draft, copies)
    return report, True


def _loud(tracks: Recording) -> list[Array]:
    """The turns of a recipe that finds none."""
    cell = round(CELL_SECONDS * tracks.rate) / tracks.rate
    return [loud_spans(one, cell) for one in measure_levels(tracks, tracks.channels).envelopes]
