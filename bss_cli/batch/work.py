"""Doing one job: from its input files to a whole result folder."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from bss_cli import __version__
from bss_cli.batch.job import Job, Outcome
from bss_cli.batch.rerun import finished_report
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.threads import using_threads
from bss_cli.errors import Notice, describe
from bss_cli.evaluation import Demixer, check_references, score
from bss_cli.files import FORMAT_VERSION
from bss_cli.files.audio import AudioFile, FileError, check_rates, digest, open_stack
from bss_cli.files.filters import (
    FILTERS_NAME,
    Filters,
    check_fit,
    facts,
    read_filters,
    write_filters,
    write_text_filters,
)
from bss_cli.files.folder import publishing, recover
from bss_cli.files.references import open_all
from bss_cli.files.report import Report, separation_fields, write_report
from bss_cli.files.results import open_sources
from bss_cli.files.writing import ENCODINGS, safe_gain, source_names, write_sources
from bss_cli.pipeline.rendering import Levels, measure_levels, source_blocks
from bss_cli.pipeline.run import run_pipeline
from bss_cli.pipeline.stages import Clock, Progress, no_progress
from bss_cli.recipe.loading import load_recipe


@dataclass(frozen=True)
class _Solution:
    """Filters for a recording, learned or read, and what the report says of them."""

    filters: Array
    levels: Levels
    dft_size: int
    reference: int = 0
    notices: list[Notice] = field(default_factory=list)
    fields: Report = field(default_factory=dict)


def run_job(job: Job, progress: Progress = no_progress) -> Outcome:
    """Do a job. Whatever goes wrong fails this job alone."""
    try:
        with using_threads(job.options.threads):
            return _run(job, Clock(progress))
    except Exception as error:
        return failure(job, error)


def failure(job: Job, error: BaseException) -> Outcome:
    """The outcome of a job that raised; its message starts with the input's name."""
    message = describe(error)
    named = isinstance(error, FileError) and message.startswith(f"{job.name}:")
    return Outcome(job, "failed", error=message if named else f"{job.name}: {message}")


def _run(job: Job, clock: Clock) -> Outcome:
    with clock.stage("read"):
        recording = open_stack(job.inputs)
        references = open_all(job.references)
        check_rates([recording, *references])
        request = _request(job, references)
    recover(job.folder)
    if report := finished_report(job, request):
        return Outcome(job, "skipped", report)

    solution = _solve(job, recording, references, clock)
    with publishing(job.folder) as draft:
        report = {
            "format_version": FORMAT_VERSION,
            "bss_version": __version__,
            "input": _input_facts(job, recording, request),
            "request": request,
            **solution.fields,
        }
        with clock.stage("write"):
            report |= _write(job, draft, recording, solution, clock.progress)
        notices = [notice for file in (recording, *references) for notice in file.notices]
        report["warnings"] = [asdict(notice) for notice in notices + solution.notices]
        sources = open_sources(draft, report)
        if references:
            with clock.stage("evaluate"):
                demixer = Demixer(solution.filters, solution.dft_size)
                report["references"] = [str(file.path.absolute()) for file in references]
                report |= score([sources], references, recording, demixer, solution.reference)
        if job.options.html:
            from bss_cli.pages.result import write_result_page  # matplotlib is slow to import

            with clock.stage("html"):
                write_result_page(draft, report, recording, sources, solution.filters)
        report["seconds"] = {name: round(time, 4) for name, time in clock.seconds.items()}
        report = write_report(draft, report)
    return Outcome(job, "done", report)


def _request(job: Job, references: list[AudioFile]) -> Report:
    """All that decides the result, so that a rerun can tell whether it is done."""
    options = job.options
    truth = digest([file.path for file in references]) if references else None
    extras = [*options.exports, *["html"] * options.html, *[f"references {truth}"] * bool(truth)]
    if options.filters:
        method = {
            "filters": hashlib.sha256(read_filters(options.filters).taps.tobytes()).hexdigest()
        }
    else:
        recipe = load_recipe(options.recipe or {})
        # Defaults are left out, so that a release with a new key still knows an old result.
        chosen = [recipe.model_dump(mode="json", exclude_defaults=True), recipe.method_names]
        text = json.dumps([chosen, truth if recipe.needs_images else None], sort_keys=True)
        method = {"recipe": hashlib.sha256(text.encode()).hexdigest()}
    return {
        "input": digest(job.inputs),
        **method,
        "sources": options.sources,
        "channels": options.channels and list(options.channels),
        "format": options.encoding,
        "extras": sorted(extras),
    }


def _solve(job: Job, recording: Recording, references: list[AudioFile], clock: Clock) -> _Solution:
    options = job.options
    if options.filters:
        filters = read_filters(options.filters)
        check_fit(filters, recording)
        with clock.stage("levels"):
            levels = measure_levels(filters.taps, recording, clock.progress)
        fields = {"applied_filters": str(options.filters.absolute())}
        return _Solution(filters.taps, levels, filters.taps.shape[2], fields=fields)

    recipe = load_recipe(options.recipe or {})
    if references:
        check_references([recording], references)
    separation, details = run_pipeline(
        recording, recipe, clock, options.sources, options.channels, references
    )
    return _Solution(
        separation.filters,
        details.levels,
        separation.dft_size,
        separation.reference_microphone - 1,
        separation.warnings,
        separation_fields(separation, details),
    )


def _input_facts(job: Job, recording: AudioFile, request: Report) -> Report:
    return {
        "path": str(recording.path.absolute()),
        "files": [str(path.absolute()) for path in job.inputs],
        "sha256": request["input"],
        "encoding": recording.encoding,
        "rate": recording.rate,
        "channels": recording.channels,
        "samples": recording.length,
        "seconds": round(recording.length / recording.rate, 4),
    }


def _write(
    job: Job, folder: Path, recording: Recording, solution: _Solution, progress: Progress
) -> Report:
    """Write the filters and their outputs, and describe them."""
    encoding = ENCODINGS[job.options.encoding]
    gain = safe_gain(solution.levels.peak, encoding)
    filters = Filters(solution.filters * np.float32(gain), recording.rate)
    write_filters(folder / FILTERS_NAME, filters)
    if "npz" in job.options.exports:
        write_filters(folder / "filters.npz", filters)
    if "text" in job.options.exports:
        write_text_filters(folder, filters)

    names = source_names(len(filters.taps), encoding)
    blocks = source_blocks(filters.taps, recording, "write", progress)
    write_sources(
        [folder / name for name in names], blocks, recording.rate, recording.length, encoding
    )
    levels = 10 * np.log10(solution.levels.powers * gain**2 + 1e-300)
    return {
        "output": {"format": job.options.encoding, "gain": gain},
        "filters": {"file": FILTERS_NAME, **facts(filters)},
        "sources": [
            {"file": name, "level_db": round(level, 2)}
            for name, level in zip(names, levels.tolist(), strict=True)
        ],
    }
