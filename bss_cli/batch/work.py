"""Doing one job: from its input files to a whole result folder."""

from dataclasses import replace
from pathlib import Path

from bss_cli import __version__
from bss_cli.audio.parts import check_not_parts
from bss_cli.audio.reading import AudioFile, FileError, as_stored, check_rates, open_audio
from bss_cli.audio.stack import assembled, lay_out
from bss_cli.audio.writing import ENCODINGS, check_encoding
from bss_cli.batch.fingerprint import describe_request
from bss_cli.batch.job import Job, Outcome
from bss_cli.core.dsp.threads import using_threads
from bss_cli.core.efforts import separating
from bss_cli.core.filters import Filters
from bss_cli.core.progress import Progress, expect, no_progress, stage, timing, watched
from bss_cli.core.spool import spooled, spooling
from bss_cli.core.turns import Turn
from bss_cli.errors import Notice, command_line, describe
from bss_cli.evaluation.references import open_all, without_mixture
from bss_cli.evaluation.scores import score
from bss_cli.frontend.repairs.mend import like_mixture, repaired
from bss_cli.frontend.repairs.repair import Repair
from bss_cli.models.advice import COMMAND
from bss_cli.outputs import FIXED_FORMAT_VERSION, FORMAT_VERSION
from bss_cli.outputs.exports import write_exports
from bss_cli.outputs.filters import read_filters
from bss_cli.outputs.folder import exclusive, publishing, recover
from bss_cli.outputs.model import write_model
from bss_cli.outputs.report import (
    Report,
    read_report,
    repair_fields,
    source_microphones,
    stored_repairs,
    timecode_fields,
    warning_fields,
    write_report,
)
from bss_cli.outputs.rerun import finished_report
from bss_cli.outputs.results import open_sources
from bss_cli.outputs.rttm import read_rttm
from bss_cli.outputs.solution import (
    Solution,
    learn,
    reuse,
    solution_notices,
    timecode_of,
    write_solution,
)
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.tracks.separation import has_moved_source, model_of


def run_job(job: Job, progress: Progress = no_progress) -> Outcome:
    """Do a job. Whatever goes wrong fails this job alone."""
    try:
        with (
            exclusive(job.folder, lambda: progress("waiting for another run on it")),
            using_threads(job.options.threads),
            spooling(job.folder.parent),
            timing(progress) as seconds,
        ):
            return _run(job, seconds)
    except Exception as error:
        return failure(job, error)


def failure(job: Job, error: BaseException) -> Outcome:
    """The outcome of a job that raised; its message starts with the input's name."""
    message = describe(error).replace(str(job.stdin), "-") if job.stdin else describe(error)
    named = isinstance(error, FileError) and message.startswith(f"{job.name}:")
    return Outcome(job, "failed", error=message if named else f"{job.name}: {message}")


def _run(job: Job, seconds: dict[str, float]) -> Outcome:
    options = job.options
    with stage("read"):
        files = [open_audio(path, options.raw) for path in job.files]
        tracks = lay_out(files, options.stack, options.join)
        recording = assembled(files, tracks)
        check_encoding(ENCODINGS[options.encoding], recording.rate)
        references, _, notes = without_mixture(open_all(job.references))
        check_rates([recording, *references])
        method = read_filters(options.filters) if options.filters else load_recipe(options.recipe)
        turns = _given_turns(job, recording)
        request = describe_request(job, method, references, turns, tracks)
        repairs = _earlier_repairs(options.filters, request["input"]) if options.filters else []
        request |= {"repairs": len(repairs)} if repairs else {}
    recover(job.folder)
    if report := finished_report(job.folder, request, options.overwrite, job.files):
        return Outcome(job, "skipped", report)
    if not options.join:
        check_not_parts(files)
    extras = [*options.exports, *["html"] * options.html]
    expect(separating(None if isinstance(method, Filters) else method.separator, extras))
    recording = spooled(recording) if recording.is_coded else recording

    if isinstance(method, Filters):
        origin = str(options.filters and options.filters.absolute())
        recording = recording if method.wav_order else as_stored(recording)
        solution = reuse(method, recording, origin, repairs)
    else:
        solution = learn(
            recording,
            Request(method, options.sources, options.channels, references, turns, options.names),
        )
    notices = [notice for file in (recording, *references) for notice in file.notices]
    # A pipe's header cannot know the length.
    notices = [one for one in notices if not (job.stdin and one.code == "unfinished-file")]
    notices += solution_notices(solution, options.exports)
    with publishing(job.folder) as draft:
        report = {
            "format_version": _format_version(solution),
            "bss_version": __version__,
            "input": _input_facts(job, recording, request, solution),
            "request": request,
            **solution.fields,
        }
        with stage("write"):
            report |= write_solution(draft, solution, recording, options.encoding, options.exports)
            if model := solution.separation and model_of(solution.separation):
                write_model(draft, model, report)
        report["warnings"] = [warning_fields(_for_job(one, job), job.folder) for one in notices]
        report |= write_exports(draft, report, options.exports)
        if references:
            report |= _scores(draft, report, solution, recording, references)
            report["notes"] += notes
        if options.html:
            from bss_cli.outputs.pages.result import (
                write_result_page,  # matplotlib is slow to import
            )

            with stage("html"):
                sources = watched(open_sources(draft, report))
                mended = repaired(recording, solution.repairs)
                write_result_page(draft, report, mended, sources, solution.separator)
        report["seconds"] = {name: round(time, 4) for name, time in seconds.items()}
        report = write_report(draft, report)
    return Outcome(job, "done", report)


def _earlier_repairs(filters: Path, digest: str) -> list[Repair]:
    """Those of a result folder, if it was made from the input with this digest."""
    report = read_report(filters) if filters.is_dir() else None
    is_same = report and (report.get("request") or {}).get("input") == digest
    return stored_repairs(report) if report and is_same else []


def _format_version(solution: Solution) -> int:
    """The first format has fixed filters on the input as it is, and one microphone for all."""
    has_moved = solution.separation and has_moved_source(solution.separation)
    is_plain = solution.separator.taps is not None and not solution.repairs and not has_moved
    return FIXED_FORMAT_VERSION if is_plain else FORMAT_VERSION


def _for_job(notice: Notice, job: Job) -> Notice:
    """The notice, with the job's own input in a command that it suggests."""
    flags = ["--stack"] * job.options.stack + ["--join"] * job.options.join
    files = command_line([*flags * (len(job.inputs) > 1), *map(str, job.inputs)])
    command = COMMAND.replace("FILE", files)
    return replace(notice, message=notice.message.replace(COMMAND, command))


def _given_turns(job: Job, recording: AudioFile) -> list[Turn] | None:
    if job.turns is None:
        return None
    # Several files go by the name of any of them, or of their folder.
    names = [path.stem for path in job.files]
    names += [job.inputs[0].absolute().parent.name] * (len(names) > 1)
    return read_rttm(job.turns, names, recording.length / recording.rate)


@stage("evaluate")
def _scores(
    folder: Path,
    report: Report,
    solution: Solution,
    recording: AudioFile,
    references: list[AudioFile],
) -> Report:
    """The written sources against the references."""
    sources, separator = open_sources(folder, report), solution.separator
    dft_size = report["stft"]["dft_size"]
    mixture, *images = (
        like_mixture(one, recording.channels, solution.repairs) for one in (recording, *references)
    )
    scores = score([sources], images, mixture, separator, source_microphones(report), dft_size)
    scores["null_reasons"] |= report.get("null_reasons", {})
    return {"references": [str(file.path.absolute()) for file in references], **scores}


def _input_facts(job: Job, recording: AudioFile, request: Report, solution: Solution) -> Report:
    return {
        "path": job.paths[0],
        "files": job.paths,
        **({"raw": job.options.raw} if job.options.raw else {}),
        **({"joined": request["join"]} if "join" in request else {}),
        "sha256": request["input"],
        "encoding": recording.encoding,
        "rate": recording.rate,
        "channels": recording.channels,
        "samples": recording.length,
        "seconds": round(recording.length / recording.rate, 4),
        "start_seconds": round(recording.start_seconds, 6),
        **timecode_fields(timecode_of(recording, solution.repairs)),
        "wav_order": solution.wav_order,
        "repairs": repair_fields(solution.repairs),
    }
