"""A corrected copy of a result."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from bss_cli.audio.reading import AudioFile, open_audio, real_path
from bss_cli.audio.writing import ENCODINGS, safe_gain
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import CELL_SECONDS, measure_levels
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.efforts import revising
from bss_cli.core.filters import Filters
from bss_cli.core.progress import expect, stage, timing
from bss_cli.core.spool import spooling
from bss_cli.core.turns import active_seconds, loud_spans
from bss_cli.errors import Notice, UsageError
from bss_cli.exports.transcript_files import read_transcript
from bss_cli.exports.write import write_exports, write_own_page
from bss_cli.result.audio_files import (
    damaged_report,
    open_mended,
    open_mixture,
    open_sources,
    result_report,
)
from bss_cli.result.filter_files import export_filters
from bss_cli.result.folder import exclusive, publishing, recover
from bss_cli.result.model_file import write_model
from bss_cli.result.report import Report, stored_file, warning_fields, write_report
from bss_cli.result.rerun import finished_report
from bss_cli.result.save_audio import with_peak, write_audio_files, write_images, write_music
from bss_cli.result.user_edits import copies_for_edits, edit_notices, edited_files, keep_edits
from bss_cli.revisions.request import Wishes, planned_report, wished_corrections
from bss_cli.revisions.sources import Corrections
from bss_cli.revisions.sum_tracks import Corrected, regrouped
from bss_cli.words.transcript import Transcript

_EDITABLE_TURNS = ("turns.rttm", "turns.txt", "turns.csv")


def revise(
    result: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    merge: Iterable[Sequence[int | str]] = (),
    drop: Iterable[int | str] = (),
    names: Mapping[int, str] | None = None,
    exports: Collection[str] = (),
    html: bool = False,
    overwrite: bool = False,
    turns: str | os.PathLike[str] | None = None,
    inputs: Iterable[str | os.PathLike[str]] = (),
    format: str | None = None,
    overrides: Iterable[str] = (),
) -> Report:
    """Write a corrected copy of a result folder as the folder `out`, and give its report.

    Sources count from 1, as in the old result. The copy has the old one's exports, transcript and
    page, and those that are asked for. `turns` is a file of edited ones; they need the recording,
    whose files are the `inputs` if it has moved. `overrides` are like `mixdown.loudness=-23`.
    """
    files = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    wishes = Wishes(
        list(merge),
        [drop] if isinstance(drop, str) else list(drop),
        names or {},
        None if turns is None else Path(turns),
        list(map(Path, files)),
        format,
        [*exports, *["html"] * html],
        list(overrides),
    )
    with timing() as seconds:
        return write_revision(Path(result), Path(out), wishes, overwrite, seconds)[0]


@using_threads(usable_cores())
def write_revision(
    result: Path, out: Path, wishes: Wishes, overwrite: bool, seconds: dict[str, float]
) -> tuple[Report, bool]:
    """The copy's report, and whether it was written now."""
    old = result_report(result)
    _check_apart(result, out)
    try:
        corrections = wished_corrections(old, wishes)
        report = planned_report(result, out, old, corrections, wishes)
        is_moved = any(map(len, corrections.gained(old)))
    except UsageError as error:
        raise UsageError(f"{result}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError):
        raise damaged_report(result) from None
    extras, transcript = report["request"]["extras"], read_transcript(result, old)
    if transcript is None:
        report.pop("transcript", None)
    with exclusive(out, lambda: None), spooling(out.parent):
        recover(out)
        if finished := finished_report(out, report["request"], overwrite):
            return finished, False
        expect(revising([*extras, *["transcript"] * bool(transcript and is_moved)]))
        if is_moved:
            from bss_cli.revisions.separate_again import resplit  # the engines are slow to import

            recording = _input(result, report, wishes.inputs)
            _check_model(transcript)
            audio = resplit(result, old, report, corrections, recording)
        else:
            audio = regrouped(result, old, report, corrections)
        copies = copies_for_edits(out)
        notices = [*_ignored_edits(result, old, wishes), *edit_notices(out, copies)]
        report["warnings"] += [warning_fields(notice, out) for notice in notices]
        with publishing(out) as draft:
            music = open_audio(result / stored_file(old, "music")) if "music" in old else None
            filters = _write_audio(draft, report, audio, music)
            transcript = transcript and _new_transcript(draft, old, report, corrections, transcript)
            report |= write_exports(draft, report, extras, transcript)
            if "html" in extras:
                write_own_page(draft, report, open_mended(report), filters, transcript, result)
            report = write_report(draft, report, seconds)
            keep_edits(out, draft, copies)
    return report, True


def _input(result: Path, report: Report, given: Sequence[Path]) -> AudioFile:
    facts = report["input"]
    if facts["encoding"] == "array" and len(given) == 1:  # no file's bytes were ever known
        file = open_audio(given[0])
        if (file.rate, file.channels, file.length) == (
            facts["rate"],
            facts["channels"],
            facts["samples"],
        ):
            return file
    if mixture := open_mixture(report):
        return mixture
    cause = "is not the one that it was made from" if given else "was moved or changed"
    raise UsageError(
        f"{result}: these turns need its recording, and {' + '.join(facts['files']) or 'that'} "
        f"{cause}. Give it with --input FILE, once for each of its files in their order."
    )


def _check_model(transcript: Transcript | None) -> None:
    """Refuse before the separation if the changed turns could not be transcribed."""
    if transcript:
        from bss_cli.words.models import model_folder

        model_folder(transcript.model)


def _new_transcript(
    folder: Path, old: Report, new: Report, corrections: Corrections, transcript: Transcript
) -> Transcript:
    """The old words under the new numbers. Only turns that have gained time are heard again."""
    kept = transcript.regrouped(corrections.groups)
    if corrections.spans is None:
        return kept
    from bss_cli.words.transcribe import Earlier, transcribe_tracks  # slow to import

    earlier, language = Earlier(kept, corrections.joined(old)), old["transcript"]["language"]
    tracks = open_sources(folder, new)
    return transcribe_tracks(tracks, corrections.spans, kept.model, language, earlier)


def _ignored_edits(result: Path, report: Report, wishes: Wishes) -> list[Notice]:
    edited = [result / name for name in edited_files(result, report) if name in _EDITABLE_TURNS]
    return [
        Notice(
            "edited-turns",
            f"{path} was changed, and this copy does not have those changes. "
            "To use them, give that file with --turns.",
        )
        for path in edited
        if not (wishes.turns and real_path(wishes.turns) == real_path(path))
    ]


def _check_apart(result: Path, out: Path) -> None:
    old, new = real_path(result), real_path(out)
    if new.is_relative_to(old) or any(one.is_relative_to(new) for one in (old, Path.cwd())):
        raise UsageError(
            f"{out} cannot be the new result's folder: that must lie apart from {result}, and not "
            f"be the current one. Choose another with -o, like {old.name}-revised."
        )


@stage("write")
def _write_audio(
    folder: Path, report: Report, audio: Corrected, music: Recording | None
) -> Filters | None:
    """Write the audio and what gives it, turned down if it would clip, and complete the report."""
    entries, encoding = report["sources"], ENCODINGS[report["output"]["format"]]
    levels = measure_levels(audio.tracks, len(entries))
    others, peak = with_peak([*audio.images, *filter(None, [music])], levels.peak, encoding)
    gain = safe_gain(peak, encoding) if peak > 1 else 1.0
    report["output"] = report["output"] | {"gain": report["output"]["gain"] * gain}
    for entry, envelope in zip(entries, levels.envelopes, strict=True):
        if "active_seconds" in entry and "turns" not in report:
            entry["active_seconds"] = active_seconds(loud_spans(envelope, CELL_SECONDS))
    report |= write_audio_files(folder, amplified(audio.tracks, gain), levels.db(gain), report)
    others = [amplified(one, gain) for one in others]
    if music:
        report["music"] = report["music"] | {"file": stored_file(report, "music")}
        write_music(folder, others.pop(), report)
    if others:
        report["images"] = write_images(folder, others, report["images"]["channels"], report)
    if audio.model:
        write_model(folder, audio.model, report)
    if filters := audio.filters and audio.filters.scaled(gain):
        report["filters"] = export_filters(folder, filters, report["request"]["extras"])
    return filters if filters and filters.exact else None
