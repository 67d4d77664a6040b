"""Runs one job, from reading its input files to writing its result folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bss_cli.audio.bwf import Timecode
from bss_cli.audio.parts import check_not_parts
from bss_cli.audio.reading import AudioFile, FileError, as_stored, check_rates, digest, open_audio
from bss_cli.audio.stack import assembled, lay_out, offsets_by_channel
from bss_cli.audio.writing import ENCODINGS, check_encoding
from bss_cli.batch.commands import transcribe_command, with_own_command
from bss_cli.batch.job import Job, Outcome
from bss_cli.core.dsp.threads import using_threads
from bss_cli.core.efforts import separating
from bss_cli.core.filters import Filters
from bss_cli.core.progress import Progress, expect, no_progress, stage, timing
from bss_cli.core.spool import spooling
from bss_cli.core.turns import Turn
from bss_cli.errors import BssError, describe
from bss_cli.evaluation.records import Scores
from bss_cli.evaluation.references import open_all, without_mixture
from bss_cli.evaluation.scores import check_references
from bss_cli.exports.publish import publish
from bss_cli.exports.rttm import read_rttm
from bss_cli.mend.apply import repaired
from bss_cli.mend.repair import Repair, amounts
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.describe import describe_applied, describe_input, describe_separation
from bss_cli.result.filter_files import check_fit, read_filters
from bss_cli.result.fingerprint import fingerprint
from bss_cli.result.folder import exclusive, recover
from bss_cli.result.load import find_report
from bss_cli.result.open_audio import open_images, open_sources
from bss_cli.result.records import BatchInfo, Fingerprint, Input
from bss_cli.result.report import Result
from bss_cli.result.rerun import finished_result
from bss_cli.scoring.own import score_result
from bss_cli.tracks.render import Tracks, apply_stored


def run_job(job: Job, progress: Progress = no_progress) -> Outcome:
    """Run a job. Any exception is returned as a failed outcome, so that other jobs go on."""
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
    """Make the outcome of a job that raised `error`. The message starts with the input's name."""
    message = describe(error)
    for pipe, copy in job.copies.items():
        message = message.replace(str(copy), str(pipe))
    named = isinstance(error, FileError) and message.startswith(f"{job.name}:")
    return Outcome(job, "failed", error=message if named else f"{job.name}: {message}")


def _with_words(job: Job, seconds: dict[str, float]) -> Outcome:
    """Separate and then transcribe. The tracks are saved first, in case transcription fails."""
    from bss_cli.exports.add_transcript import add_transcript, check_model  # slow to import

    assert job.options.transcribe
    check_model(wording := job.options.transcribe, job.options.threads)
    outcome = _run(job, seconds)
    try:
        result, is_new = add_transcript(job.folder, wording, (), job.options.overwrite, seconds)
    except Exception as error:
        remedy = transcribe_command(job)
        raise BssError(
            f"the tracks are written, but not the transcript: {describe(error)} Then run: {remedy}"
        ) from None
    return Outcome(job, "done" if is_new else outcome.status, result)


def _run(job: Job, seconds: dict[str, float]) -> Outcome:
    options = job.options
    with stage("read"):
        files = [open_audio(path, options.raw) for path in job.files]
        grid = lay_out(files, options.stack, options.join)
        references, _, notes = without_mixture(
            open_all([job.copies.get(x, x) for x in job.references])
        )
        filters = read_filters(options.filters) if options.filters else None
        # With `--stack`, the files may differ in sample rate. Prefer the rate of the filters or of
        # the references, because those are not resampled.
        rate = filters.rate if filters else references[0].rate if references else None
        recording = assembled(files, grid, rate)
        check_encoding(ENCODINGS[options.encoding], recording.rate)
        check_rates([recording, *references])
        offsets = offsets_by_channel(files, grid, options.offsets)
        asked = filters or _request(job, recording, references, offsets)
        truth = digest([file.path for file in references]) if references else None
        request = fingerprint(digest(job.files), asked, truth, options.encoding, options.extras)
        request.raw = options.raw
        if len(grid) < len(job.inputs):
            request.join = [[index + 1 for index in parts] for parts in grid]
        repairs = _earlier_repairs(options.filters, request.input) if options.filters else []
        request.repairs = len(repairs)
    recover(job.folder)
    recipe = None if isinstance(asked, Filters) else asked.recipe
    if finished := finished_result(job.folder, request, options.overwrite, job.files, recipe):
        return Outcome(job, "skipped", finished)
    if not options.join:
        check_not_parts(files)
    extras = [*options.extras, "transcript"] if options.transcribe else options.extras
    expect(separating(recipe.separator if recipe else None, extras))

    if isinstance(asked, Filters):
        recording = recording if asked.wav_order else as_stored(recording)
        tracks, result = _apply(job, recording, asked, request, repairs)
    else:
        tracks, result = _separate(job, recording, asked, request)
    # A WAV file that came through a pipe cannot have its true length in its header, so do not warn
    # that the header is wrong.
    expected = ["unfinished-file"] if job.copies else []
    if result.layout and (len(result.layout.rooms) > 1 or result.music):
        # The recording has a remote guest or added music. Such files usually differ from the others
        # in length and sample rate, so do not warn of that.
        expected += ["unequal-lengths", "resampled"]
    notices = [x for one in (recording, *references) for x in one.notices if x.code not in expected]
    result.warnings = [with_own_command(notice, job) for notice in (*notices, *result.warnings)]
    result.batch = _place_in_batch(job)

    @stage("evaluate")
    def score(folder: Path) -> Scores:
        sources, images = [open_sources(folder, result)], open_images(folder, result)
        scores = score_result(result, sources, references, recording, tracks.separator, images)
        scores.references = [str(file.path.absolute()) for file in references]
        scores.notes += notes
        return scores

    publish(job.folder, tracks, result, seconds, score if references else None)
    return Outcome(job, "done", result)


def _separate(
    job: Job, recording: AudioFile, asked: Request, request: Fingerprint
) -> tuple[Tracks, Result]:
    # Skip the check for files combined by `--stack`, since time alignment may change the length.
    if asked.images and not recording.lengths:
        check_references([recording], asked.images)
    separated = run_pipeline(recording, asked)
    facts = _input_facts(job, recording, request, separated.history.repairs)
    return separated.tracks, describe_separation(separated, facts, request)


def _apply(
    job: Job, recording: AudioFile, filters: Filters, request: Fingerprint, repairs: list[Repair]
) -> tuple[Tracks, Result]:
    assert job.options.filters
    check_fit(filters, recording)
    tracks = apply_stored(filters, repaired(recording, repairs))
    facts = _input_facts(job, recording, request, repairs)
    facts.wav_order = filters.wav_order
    return tracks, describe_applied(tracks, facts, request, job.options.filters)


def _request(
    job: Job, recording: AudioFile, references: list[AudioFile], offsets: dict[int, float]
) -> Request:
    options = job.options
    recipe, turns = load_recipe(options.recipe), _given_turns(job, recording)
    return Request(
        recipe, options.sources, options.channels, references, turns, options.names, offsets
    )


def _place_in_batch(job: Job) -> BatchInfo | None:
    """The result's name in its batch, and the relative link to the batch's index page.

    The name is that of the result folder, because the inputs may all have the same file name.
    """
    if not (index := job.options.index):
        return None
    name = job.folder.relative_to(index.parent)
    return BatchInfo(name=name.as_posix(), index="../" * len(name.parts) + index.name)


def _earlier_repairs(filters: Path, digest: str) -> list[Repair]:
    """The channel corrections, such as delays, that an earlier separation made to this input.

    They are read from the result folder `filters`. The list is empty unless that result's input has
    the hash `digest`.
    """
    result = find_report(filters) if filters.is_dir() else None
    return result.input.repairs if result and result.request.input == digest else []


def _given_turns(job: Job, recording: AudioFile) -> list[Turn] | None:
    if job.turns is None:
        return None
    names = [path.stem for path in job.files]
    if len(names) > 1:  # the RTTM file may name the recording after any input file or the folder
        names.append(job.inputs[0].absolute().parent.name)
    # Files combined by `--stack` are not yet aligned in time, so the recording's duration is
    # unknown. The turns are checked against it later.
    return read_rttm(
        job.turns, names, np.inf if recording.lengths else recording.length / recording.rate
    )


def _input_facts(
    job: Job, recording: AudioFile, request: Fingerprint, repairs: Sequence[Repair]
) -> Input:
    facts = describe_input(recording, job.paths, request.input, recording.encoding, repairs)
    facts.raw, facts.joined, facts.slate = request.raw, request.join, recording.slate
    facts.start_seconds = round(recording.start_seconds, 6)
    timecode = _timecode(recording, repairs)
    return facts.with_timecode(timecode) if timecode else facts


def _timecode(recording: AudioFile, repairs: Sequence[Repair]) -> Timecode | None:
    """The timecode at which the output tracks start, from the first input file with a timecode."""
    if not (recording.timecode and recording.timecodes):
        return recording.timecode
    channel = int(np.flatnonzero(recording.timecodes)[0])
    late = round(amounts(repairs, "delay", recording.channels)[channel] * recording.rate)
    samples = (recording.timecodes[channel] + late) % recording.timecode.day(recording.rate)
    return replace(recording.timecode, samples=samples)
