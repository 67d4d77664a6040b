"""Doing one job: from its input files to a whole result folder."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.grid import Grid
from bss_cli.audio.parts import check_not_parts
from bss_cli.audio.reading import AudioFile, FileError, as_stored, check_rates, digest, open_audio
from bss_cli.audio.stack import assembled, lay_out
from bss_cli.audio.writing import ENCODINGS, check_encoding
from bss_cli.batch.commands import transcribe_command, with_own_command
from bss_cli.batch.job import Job, Outcome
from bss_cli.core.dsp.threads import using_threads
from bss_cli.core.efforts import separating
from bss_cli.core.filters import Filters
from bss_cli.core.progress import Progress, expect, no_progress, stage, timing
from bss_cli.core.spool import spooled, spooling
from bss_cli.core.turns import Turn
from bss_cli.errors import BssError, Notice, describe
from bss_cli.evaluation.references import open_all, without_mixture
from bss_cli.evaluation.scores import check_references
from bss_cli.exports.publish import publish
from bss_cli.exports.rttm import read_rttm
from bss_cli.mend.repair import Repair
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.audio_files import open_images, open_sources, score_result
from bss_cli.result.filter_files import check_fit, read_filters
from bss_cli.result.fingerprint import request_fields
from bss_cli.result.folder import exclusive, recover
from bss_cli.result.report import (
    Report,
    audio_fields,
    read_report,
    stored_repairs,
    timecode_fields,
)
from bss_cli.result.rerun import finished_report
from bss_cli.result.save_audio import timecode_of
from bss_cli.tracks.render import Tracks, apply_stored


def run_job(job: Job, progress: Progress = no_progress) -> Outcome:
    """Do a job. Whatever goes wrong fails this job alone."""
    try:
        with (
            exclusive(job.folder, lambda: progress("waiting for another run on it")),
            using_threads(job.options.threads),
            spooling(job.folder.parent),
            timing(progress) as seconds,
        ):
            return _with_words(job, seconds) if job.options.transcribe else _run(job, seconds)
    except Exception as error:
        return failure(job, error)


def failure(job: Job, error: BaseException) -> Outcome:
    """The outcome of a job that raised; its message starts with the input's name."""
    message = describe(error)
    for pipe, copy in job.copies.items():
        message = message.replace(str(copy), str(pipe))
    named = isinstance(error, FileError) and message.startswith(f"{job.name}:")
    return Outcome(job, "failed", error=message if named else f"{job.name}: {message}")


def _with_words(job: Job, seconds: dict[str, float]) -> Outcome:
    """The tracks are published first, so that a transcriber's failure cannot cost them."""
    from bss_cli.exports.add_transcript import add_transcript, ready_model  # slow to import

    assert job.options.transcribe
    model = ready_model(*job.options.transcribe, job.options.threads)
    outcome = _run(job, seconds)
    try:
        report, is_new = add_transcript(job.folder, *model, (), job.options.overwrite, seconds)
    except Exception as error:
        remedy = transcribe_command(job)
        raise BssError(
            f"the tracks are written, but not the transcript: {describe(error)} Then run: {remedy}"
        ) from None
    return Outcome(job, "done" if is_new else outcome.status, report)


def _run(job: Job, seconds: dict[str, float]) -> Outcome:
    options = job.options
    with stage("read"):
        files = [open_audio(path, options.raw) for path in job.files]
        grid = lay_out(files, options.stack, options.join)
        recording = assembled(files, grid)
        check_encoding(ENCODINGS[options.encoding], recording.rate)
        references, _, notes = without_mixture(
            open_all([job.copies.get(x, x) for x in job.references])
        )
        check_rates([recording, *references])
        method = read_filters(options.filters) if options.filters else load_recipe(options.recipe)
        turns = _given_turns(job, recording)
        asked = (
            method
            if isinstance(method, Filters)
            else Request(
                method, options.sources, options.channels, references, turns, options.names
            )
        )
        truth = digest([file.path for file in references]) if references else None
        request = request_fields(_source(job, grid), asked, truth, options.encoding, options.extras)
        repairs = _earlier_repairs(options.filters, request["input"]) if options.filters else []
        request |= {"repairs": len(repairs)} if repairs else {}
    recover(job.folder)
    recipe = None if isinstance(method, Filters) else method
    if report := finished_report(job.folder, request, options.overwrite, job.files, recipe):
        return Outcome(job, "skipped", report)
    if not options.join:
        check_not_parts(files)
    extras = [*options.extras, *["transcript"] * bool(options.transcribe)]
    expect(separating(recipe.separator if recipe else None, extras))
    recording = spooled(recording) if recording.is_coded else recording

    if isinstance(asked, Filters):
        recording = recording if asked.wav_order else as_stored(recording)
        check_fit(asked, recording)
        tracks = apply_stored(asked, recording, repairs)
        fields = {"applied_filters": str(options.filters and options.filters.absolute())}
    else:
        if references and not recording.lengths:  # stacked files may yet be cut to the first one
            check_references([recording], references)
        tracks, fields = run_pipeline(recording, asked), {}

    @stage("evaluate")
    def score(folder: Path, report: Report) -> Report:
        sources, images = [open_sources(folder, report)], open_images(folder, report)
        scores = score_result(report, sources, references, recording, tracks.separator, images)
        scores["null_reasons"] |= report.get("null_reasons", {})
        scores["notes"] += notes
        return {"references": [str(file.path.absolute()) for file in references], **scores}

    wav_order = not isinstance(asked, Filters) or asked.wav_order
    facts = _input_facts(job, recording, request, tracks.repairs, wav_order)
    origin = {"input": facts, "request": request, **fields, **_place_in_batch(job)}
    notices = _notices(job, [recording, *references], tracks)
    report = publish(job.folder, tracks, origin, notices, seconds, score if references else None)
    return Outcome(job, "done", report)


def _place_in_batch(job: Job) -> Report:
    """A batch's inputs may all be called alike, so its pages go by their folders."""
    if not (index := job.options.index):
        return {}
    name = job.folder.relative_to(index.parent)
    return {"batch": {"name": name.as_posix(), "index": "../" * len(name.parts) + index.name}}


def _source(job: Job, tracks: Grid) -> Report:
    """What a `request` says of the input."""
    joined = [[index + 1 for index in track] for track in tracks]
    return {
        "input": digest(job.files),
        **({"raw": job.options.raw} if job.options.raw else {}),
        **({"join": joined} if len(tracks) < len(job.inputs) else {}),
    }


def _notices(job: Job, files: list[AudioFile], tracks: Tracks) -> list[Notice]:
    """Those of the files and the separation."""
    # A pipe's header cannot know the length.
    known = "unfinished-file" if job.copies else None
    notices = [one for file in files for one in file.notices if one.code != known]
    notices += tracks.separation.warnings if tracks.separation else []
    return [with_own_command(notice, job) for notice in notices]


def _earlier_repairs(filters: Path, digest: str) -> list[Repair]:
    """Those of a result folder, if it was made from the input with this digest."""
    report = read_report(filters) if filters.is_dir() else None
    is_same = report and (report.get("request") or {}).get("input") == digest
    return stored_repairs(report) if report and is_same else []


def _given_turns(job: Job, recording: AudioFile) -> list[Turn] | None:
    if job.turns is None:
        return None
    # Several files go by the name of any of them, or of their folder.
    names = [path.stem for path in job.files]
    names += [job.inputs[0].absolute().parent.name] * (len(names) > 1)
    return read_rttm(job.turns, names, recording.length / recording.rate)


def _input_facts(
    job: Job, recording: AudioFile, request: Report, repairs: Sequence[Repair], wav_order: bool
) -> Report:
    files = {
        "path": job.paths[0],
        "files": job.paths,
        **({"raw": job.options.raw} if job.options.raw else {}),
        **({"joined": request["join"]} if "join" in request else {}),
        "sha256": request["input"],
        "encoding": recording.encoding,
    }
    return (
        files
        | audio_fields(recording, repairs)
        | {
            "start_seconds": round(recording.start_seconds, 6),
            **timecode_fields(timecode_of(recording, repairs)),
            **({"slate": recording.slate} if recording.slate else {}),
            "wav_order": wav_order,
        }
    )
