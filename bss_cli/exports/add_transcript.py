"""Adding a transcript to a finished result. Whatever fails, that result stays whole."""

import os
from collections.abc import Collection
from pathlib import Path

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import cell_seconds, measure_levels
from bss_cli.core.turns import loud_spans
from bss_cli.errors import OutputError, require_pages
from bss_cli.exports.annotations import FORMATS
from bss_cli.exports.transcript_files import TRANSCRIPT_NAME, read_transcript
from bss_cli.exports.write import check_exports, write_own_page, write_texts
from bss_cli.result.folder import carry_over, own_files, publishing, recover
from bss_cli.result.load import load_report
from bss_cli.result.open_audio import open_mended, open_sources
from bss_cli.result.records import TranscriptInfo
from bss_cli.result.report import REPORT_NAME, Result
from bss_cli.result.save_report import save_report
from bss_cli.words import DEFAULT_MODEL
from bss_cli.words.models import model_name
from bss_cli.words.transcribe import transcribe_tracks
from bss_cli.words.transcript import Transcript
from bss_cli.words.whisper import load_whisper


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
) -> tuple[Result, bool]:
    """The new result, and whether anything was written. Call it under `exclusive`.

    `extras` may be further formats of the turns, and "html".
    """
    recover(folder)
    result = load_report(folder)
    asked = TranscriptInfo(file=TRANSCRIPT_NAME, model=model, language=language)
    wanted, tracks = sorted({*result.request.extras, *extras}), open_sources(folder, result)
    check_exports(FORMATS.keys() & set(wanted), result.turns is not None)
    if "html" in wanted:
        require_pages()
    transcript = None if overwrite else read_transcript(folder, result)
    if transcript and result.transcript != asked:
        raise OutputError(
            f"{folder} holds a transcript by another model or in another language. "
            "Add --overwrite to replace it."
        )
    is_whole = all((folder / name).is_file() for name in result.files)
    if transcript and is_whole and wanted == result.request.extras:
        return result, False

    transcript = transcript or transcribe_tracks(tracks, speech_of(result, tracks), model, language)
    result.request.extras, result.transcript = wanted, asked
    _publish(folder, result, transcript, seconds)
    return result, True


def speech_of(result: Result, tracks: Recording) -> list[Array]:
    """Each source's turns (turn, 2) or, if the recipe finds none, its loud stretches."""
    if result.turns is not None:
        return result.spans
    cell = cell_seconds(tracks.rate)
    return [loud_spans(one, cell) for one in measure_levels(tracks, tracks.channels).envelopes]


def _publish(
    folder: Path, result: Result, transcript: Transcript, seconds: dict[str, float]
) -> None:
    with publishing(folder, result) as draft:
        write_texts(draft, result, transcript)
        written = {path.name for path in draft.iterdir()} | {REPORT_NAME, "report.html"}
        for name in (carried := own_files(folder) - written):
            carry_over(folder / name, draft / name)
        if "html" in result.request.extras:
            write_own_page(draft, result, open_mended(result.input), transcript)
        save_report(draft, result, result.seconds | seconds, carried)
