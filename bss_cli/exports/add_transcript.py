"""Adding a transcript to an existing result. A failure leaves the result intact."""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import cell_seconds, measure_levels
from bss_cli.core.dsp.threads import allowed_threads
from bss_cli.core.text import one_line
from bss_cli.core.turns import as_turns, loud_spans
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
from bss_cli.words import DEFAULT_MODEL, Wording
from bss_cli.words.models import model_name
from bss_cli.words.transcribe import transcribe_tracks
from bss_cli.words.transcript import Transcript
from bss_cli.words.whisper import load_whisper


def wording_for(
    model: str | os.PathLike[str] | None, language: str | None, vocabulary: Iterable[str] = ()
) -> Wording:
    """Normalise the transcription options: expand the model's name, and shorten `de-AT` to `de`.

    An item of `vocabulary` may hold several comma-separated terms.
    """
    code = re.split("[-_]", language.strip().lower())[0] if language else None
    terms = (one_line(term) for text in vocabulary for term in re.split("[,，、\n]", text))
    return Wording(
        model_name(model or DEFAULT_MODEL), code, tuple(dict.fromkeys(filter(None, terms)))
    )


def check_model(wording: Wording, threads: int) -> None:
    """Download and load the model. Raise an error if it rejects the language or vocabulary."""
    whisper = load_whisper(wording.model, threads)
    whisper.language_code(wording.language)
    whisper.check_vocabulary(wording.vocabulary)


def with_names(wording: Wording, result: Result) -> Wording:
    """Add the speakers' names to the vocabulary. Labels with digits, like `Tr1`, are skipped."""
    names = (one_line(label, 40).replace("_", " ") for label in result.labels)
    spoken = [name for name in names if name and not re.search(r"\d", name)]
    return wording._replace(vocabulary=tuple(dict.fromkeys([*wording.vocabulary, *spoken])))


def transcribe_result(result: Result, tracks: Recording, wording: Wording) -> Transcript:
    """Transcribe each turn of a result, or the loud parts of its tracks if it has no turns."""
    if (turns := result.turns) is None:
        envelopes = measure_levels(tracks, tracks.channels).envelopes
        turns = as_turns([loud_spans(one, cell_seconds(tracks.rate)) for one in envelopes])
    adds_turns = result.kind == "conversation" and not result.has_given_turns
    return transcribe_tracks(tracks, turns, with_names(wording, result), adds_turns=adds_turns)


def reusable_transcript(
    folder: Path, wording: Wording, extras: Collection[str], overwrite: bool
) -> tuple[Result, Transcript | None]:
    """Load a result, and its existing transcript if that was made with the same options.

    Raises an error if a transcript or the exports named in `extras` cannot be added. These checks
    do not need the speech recognition model, so they can run before it is downloaded.
    """
    result = load_report(folder)
    wanted = {*result.request.extras, *extras}
    checked_tracks(folder, result)
    check_exports(FORMATS.keys() & wanted, result.turns is not None)
    if "html" in wanted:
        require_pages()
    transcript = None if overwrite else read_transcript(folder, result)
    if transcript and result.transcript and result.transcript.wording != wording:
        raise OutputError(
            f"{folder} holds a transcript by another model, in another language or with another "
            "vocabulary. Add --overwrite to replace it."
        )
    return result, transcript


def add_transcript(
    folder: Path,
    wording: Wording,
    extras: Collection[str],
    overwrite: bool,
    seconds: dict[str, float],
) -> tuple[Result, bool]:
    """Add a transcript to a folder. Return the updated result, and whether anything was written.

    The caller must hold the folder's lock (see `exclusive`). `extras` names further files to write:
    export formats for the speaker turns, or "html" for the report page.
    """
    recover(folder)
    result, transcript = reusable_transcript(folder, wording, extras, overwrite)
    wanted = sorted({*result.request.extras, *extras})
    is_whole = all((folder / name).is_file() for name in result.files)
    if transcript and is_whole and wanted == result.request.extras:
        return result, False

    if not transcript:
        check_model(wording, allowed_threads())
        transcript = transcribe_result(result, open_sources(folder, result), wording)
        result.transcript = TranscriptInfo.model_validate(
            {"file": TRANSCRIPT_NAME} | wording._asdict()
        )
        if result.turns is not None:
            result.set_turns(transcript.turns)
    result.request.extras = wanted
    _publish(folder, result, transcript, seconds)
    return result, True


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
