"""Adding a transcript to a finished result. Whatever fails, that result stays whole."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import cell_seconds, measure_levels
from bss_cli.core.turns import NumberedTurn, as_turns, loud_spans
from bss_cli.errors import OutputError, require_pages
from bss_cli.exports.annotations import FORMATS
from bss_cli.exports.transcript_files import TRANSCRIPT_NAME, read_transcript
from bss_cli.exports.write import check_exports, write_own_page, write_texts
from bss_cli.result.folder import carry_over, own_files, publishing, recover
from bss_cli.result.load import load_report
from bss_cli.result.open_audio import checked_tracks, open_input, open_mended, open_sources
from bss_cli.result.records import TranscriptInfo
from bss_cli.result.report import REPORT_NAME, Result
from bss_cli.result.save_report import save_report
from bss_cli.words import DEFAULT_MODEL
from bss_cli.words.models import model_name
from bss_cli.words.transcribe import transcribe_tracks
from bss_cli.words.transcript import Transcript
from bss_cli.words.whisper import load_whisper


def model_and_language(
    model: str | os.PathLike[str] | None, language: str | None
) -> tuple[str, str | None]:
    """The model's full name, and the language's code, such as `de` for `de-AT`."""
    code = re.split("[-_]", language.strip().lower())[0] if language else None
    return model_name(model or DEFAULT_MODEL), code


def check_model(model: str, language: str | None, threads: int) -> None:
    """Download and load the model, and refuse a language that it does not know."""
    load_whisper(model, threads).language_code(language)


def reusable_transcript(
    folder: Path, model: str, language: str | None, extras: Collection[str], overwrite: bool
) -> tuple[Result, Transcript | None]:
    """A result, and its transcript if that is the one asked for. Refuse what cannot be added.

    This needs no model, so it can come before a download.
    """
    result = load_report(folder)
    wanted = {*result.request.extras, *extras}
    checked_tracks(folder, result)
    check_exports(FORMATS.keys() & wanted, result.turns is not None)
    if "html" in wanted:
        require_pages()
    transcript, stored = None if overwrite else read_transcript(folder, result), result.transcript
    if transcript and stored and (stored.model, stored.language) != (model, language):
        raise OutputError(
            f"{folder} holds a transcript by another model or in another language. "
            "Add --overwrite to replace it."
        )
    return result, transcript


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
    result, transcript = reusable_transcript(folder, model, language, extras, overwrite)
    wanted, tracks = sorted({*result.request.extras, *extras}), open_sources(folder, result)
    is_whole = all((folder / name).is_file() for name in result.files)
    if transcript and is_whole and wanted == result.request.extras:
        return result, False

    if not transcript:
        transcript = transcribe_tracks(tracks, speech_of(result, tracks), model, language)
        result.transcript = TranscriptInfo(file=TRANSCRIPT_NAME, model=model, language=language)
    result.request.extras = wanted
    _publish(folder, result, transcript, seconds)
    return result, True


def speech_of(result: Result, tracks: Recording) -> list[NumberedTurn]:
    """The result's turns or, if its recipe finds none, the loud stretches of each track."""
    if result.turns is not None:
        return result.turns
    cell, envelopes = cell_seconds(tracks.rate), measure_levels(tracks, tracks.channels).envelopes
    return as_turns([loud_spans(one, cell) for one in envelopes])


def _publish(
    folder: Path, result: Result, transcript: Transcript, seconds: dict[str, float]
) -> None:
    with publishing(folder, result) as draft:
        write_texts(draft, result, transcript)
        written = {path.name for path in draft.iterdir()} | {REPORT_NAME, "report.html"}
        for name in (carried := own_files(folder) - written):
            carry_over(folder / name, draft / name)
        if "html" in result.request.extras:
            write_own_page(draft, result, open_mended(result, open_input(result.input)), transcript)
        save_report(draft, result, result.seconds | seconds, carried)
