"""Writing the corrected copy of a result."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.reading import AudioFile, open_audio, real_path
from bss_cli.audio.writing import ENCODINGS, safe_gain
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.efforts import revising
from bss_cli.core.progress import expect, stage
from bss_cli.core.spool import spooling
from bss_cli.core.turns import active_seconds, loud_spans
from bss_cli.errors import Notice, UsageError
from bss_cli.exports.transcript_files import read_transcript
from bss_cli.exports.write import write_exports, write_own_page
from bss_cli.result.filter_files import save_filters
from bss_cli.result.folder import exclusive, publishing, recover
from bss_cli.result.load import load_report
from bss_cli.result.model_file import write_model
from bss_cli.result.open_audio import open_input, open_mended, open_sources
from bss_cli.result.records import Input
from bss_cli.result.report import Result
from bss_cli.result.rerun import finished_result
from bss_cli.result.save_audio import save_images, save_music, save_sources, with_peak
from bss_cli.result.save_report import save_report
from bss_cli.result.user_edits import edited_files
from bss_cli.revisions.corrections import Corrections
from bss_cli.revisions.request import RevisionRequest, planned_result, requested_corrections
from bss_cli.revisions.sum_tracks import RevisedAudio, summed_audio
from bss_cli.words.transcript import Transcript

_EDITABLE_TURNS = ("turns.rttm", "turns.txt", "turns.csv")


@using_threads(usable_cores())
def write_revision(
    folder: Path, out: Path, request: RevisionRequest, overwrite: bool, seconds: dict[str, float]
) -> tuple[Result, bool]:
    """The copy in `out` of the result in `folder`, and whether it was written now."""
    old = load_report(folder)
    _check_apart(folder, out)
    try:
        corrections = requested_corrections(old, request)
        new = planned_result(folder, out, old, corrections, request)
    except UsageError as error:
        raise UsageError(f"{folder}: {error}") from None
    has_moved_turns, extras = any(map(len, corrections.gained(old))), new.request.extras
    if (transcript := read_transcript(folder, old)) is None:
        new.transcript = None
    with exclusive(out, lambda: None), spooling(out.parent):
        recover(out)
        if finished := finished_result(out, new.request, overwrite):
            return finished, False
        expect(revising([*extras, "transcript"] if transcript and has_moved_turns else extras))
        if has_moved_turns:
            from bss_cli.revisions.separate_again import separated_audio  # slow to import

            recording = _input(folder, new.input, request.inputs)
            _check_model(transcript)
            audio = separated_audio(folder, old, new, corrections, recording)
        else:
            audio = summed_audio(folder, old, new, corrections)
        new.warnings += _ignored_edits(folder, request)
        with publishing(out, new) as draft:
            _save_audio(
                draft, new, audio, open_audio(folder / old.music.file) if old.music else None
            )
            del audio  # which frees its scratch files
            transcript = transcript and _new_transcript(draft, old, new, corrections, transcript)
            write_exports(draft, new, transcript)
            if "html" in extras:
                write_own_page(draft, new, open_mended(new.input), transcript, folder)
            save_report(draft, new, seconds)
    return new, True


def _input(folder: Path, facts: Input, given: Sequence[Path]) -> AudioFile:
    if facts.encoding == "array" and len(given) == 1:  # there is no file's digest to compare with
        file = open_audio(given[0])
        if (file.rate, file.channels, file.length) == (facts.rate, facts.channels, facts.samples):
            return file
    if recording := open_input(facts):
        return recording
    cause = "is not the one that it was made from" if given else "was moved or changed"
    raise UsageError(
        f"{folder}: these turns need its recording, and {' + '.join(facts.files) or 'that'} "
        f"{cause}. Give it with --input FILE, once for each of its files in their order."
    )


def _check_model(transcript: Transcript | None) -> None:
    """Refuse before the separation if the changed turns could not be transcribed."""
    if transcript:
        from bss_cli.words.models import model_folder

        model_folder(transcript.model)


def _new_transcript(
    folder: Path, old: Result, new: Result, corrections: Corrections, transcript: Transcript
) -> Transcript:
    """The old words under the new numbers. Only turns that became longer are transcribed again."""
    kept = transcript.regrouped(corrections.groups)
    if corrections.spans is None:
        return kept
    from bss_cli.words.transcribe import Earlier, transcribe_tracks  # slow to import

    earlier, tracks = Earlier(kept, corrections.joined(old)), open_sources(folder, new)
    language = old.transcript.language if old.transcript else None
    return transcribe_tracks(tracks, corrections.spans, kept.model, language, earlier)


def _ignored_edits(folder: Path, request: RevisionRequest) -> list[Notice]:
    edited = [folder / name for name in edited_files(folder) if name in _EDITABLE_TURNS]
    return [
        Notice(
            "edited-turns",
            f"{path} was changed, and this copy does not have those changes. "
            "To use them, give that file with --turns.",
        )
        for path in edited
        if not (request.turns and real_path(request.turns) == real_path(path))
    ]


def _check_apart(folder: Path, out: Path) -> None:
    old, new = real_path(folder), real_path(out)
    if new.is_relative_to(old) or any(one.is_relative_to(new) for one in (old, Path.cwd())):
        raise UsageError(
            f"{out} cannot be the new result's folder: that must lie apart from {folder}, and not "
            f"be the current one. Choose another with -o, like {old.name}-revised."
        )


@stage("write")
def _save_audio(folder: Path, new: Result, audio: RevisedAudio, music: Recording | None) -> None:
    """Write the audio with its filters and model. It is turned down if it would clip."""
    encoding, levels = ENCODINGS[new.output.format], measure_levels(audio.tracks, len(new.sources))
    others, peak = with_peak([*audio.images, *filter(None, [music])], levels.peak, encoding)
    gain = safe_gain(peak, encoding) if peak > 1 else 1.0
    new.output.gain *= gain
    for source, envelope in zip(new.sources, levels.envelopes, strict=True):
        if source.active_seconds is not None and new.turns is None:
            source.active_seconds = active_seconds(loud_spans(envelope, CELL_SECONDS))
    save_sources(folder, amplified(audio.tracks, gain), levels, gain, new)
    others = [amplified(one, gain) for one in others]
    if music:
        save_music(folder, others.pop(), new)
    if others:
        save_images(folder, others, new)
    if audio.model:
        write_model(folder, audio.model, new.request)
    if audio.filters:
        save_filters(folder, audio.filters.scaled(gain), new)
