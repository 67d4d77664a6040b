"""Runs jobs and reports on them: progress, warnings, JSON lines and the final table."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import typer

from bss_cli.batch.job import Job, Outcome
from bss_cli.batch.running import run_jobs
from bss_cli.batch.summary import SUMMARY_NAME, check_summary, summary_row, write_summary
from bss_cli.cli.messages import show, tell, warn
from bss_cli.cli.pipes import with_copies
from bss_cli.cli.progress import showing_progress
from bss_cli.core.dsp.threads import usable_cores
from bss_cli.core.records import to_json
from bss_cli.layout.summary import summarize
from bss_cli.result.describe import revise_command
from bss_cli.result.folder import check_page
from bss_cli.result.report import Result

FIGURES = {"sources": "d", "audio s": ".1f", "time s": ".2f", "blind overlap": ".4f"}
FIGURES |= {"SIR gain dB": ".1f", "SDR gain dB": ".1f", "warnings": "d"}
_SOURCE_FIGURES = {"microphone": "d"}
_SOURCE_FIGURES |= dict.fromkeys(["active s", "level dB", "removed dB", "overlap dB"], ".1f")


@dataclass(frozen=True)
class RunOptions:
    """The options that say where jobs run and what is printed."""

    cores: int | None = None
    scheduler: str | None = None
    as_json: bool = False
    quiet: bool = False


def run_batch(
    jobs: Sequence[Job], out: Path, is_batch: bool, run_options: RunOptions
) -> list[Outcome]:
    """Run the jobs and print the final table. Exit with status 1 if any job failed."""
    with_index = is_batch and jobs[0].options.html
    if is_batch:
        check_summary(out)
    if with_index:
        check_page(index := out / "index.html")
        jobs = [replace(job, options=replace(job.options, index=index)) for job in jobs]

    finished: dict[Path, Outcome] = {}
    cores, scheduler = run_options.cores or usable_cores(), run_options.scheduler
    title = jobs[0].short_name if len(jobs) == 1 else f"{len(jobs)} files"
    try:
        with (
            with_copies(jobs, scheduler) as ready,
            showing_progress(title, run_options.quiet) as progress,
        ):
            running = run_jobs(ready, cores, scheduler, progress, warn)
            with closing(running):
                for outcome in running:
                    finished[outcome.job.folder] = outcome
                    count = f"{len(finished)}/{len(jobs)}"
                    progress(len(finished) / len(jobs))
                    if len(jobs) > 1 and not run_options.quiet:
                        tell(f"[{count}] {outcome.status}: {outcome.job.name}")
                    announce(outcome)
                    if run_options.as_json:
                        print(to_json(json_line(outcome)), flush=True)
    finally:
        outcomes = [finished[job.folder] for job in jobs if job.folder in finished]
        rows = write_summary(out, outcomes) if is_batch and outcomes else []

    written = [out / SUMMARY_NAME] if rows else []
    if with_index:
        from bss_cli.exports.pages.index import write_index

        written.append(write_index(out, rows))
    elif not is_batch and outcomes[0].result:
        asked = {"transcript.txt": jobs[0].options.transcribe, "report.html": jobs[0].options.html}
        written += [jobs[0].folder / name for name, is_asked in asked.items() if is_asked]
    if not (run_options.as_json or run_options.quiet) and (is_batch or outcomes[0].result):
        _show_summary(outcomes, written, is_batch)
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(1)
    return outcomes


def show_counts(outcomes: Sequence[Outcome]) -> None:
    """Print how many jobs were done, were skipped and failed."""
    counts = Counter(outcome.status for outcome in outcomes)
    show(", ".join(f"{counts[key]} {key}" for key in ("done", "skipped", "failed")) + ".")


def announce(outcome: Outcome, label: str = "") -> None:
    """Print an outcome's error, warnings and notes."""
    if outcome.error:
        tell(f"error: {label}{outcome.error}")
    for warning in outcome.warnings + (outcome.scores.notes if outcome.scores else []):
        warn(f"{label}{outcome.job.short_name}: {warning}")


def json_line(outcome: Outcome) -> dict[str, Any]:
    """The object that `--json` prints for a job: its status, result folder, error and report."""
    return {
        "status": outcome.status,
        "folder": str(outcome.job.folder) if outcome.result else None,
        "error": outcome.error,
        "input": {"path": outcome.job.paths[0]},
    } | (outcome.result.to_dict() if outcome.result else {})


def table_row(outcome: Outcome) -> dict[str, object]:
    """One job's row of the final table. `FIGURES` has the formats of its numeric columns."""
    row = summary_row(outcome)
    microphones = [str(c + 1) for c in outcome.result.source_channels] if outcome.result else []
    scored = row["sdr_improvement_db"] is not None
    return {
        "input": outcome.job.short_name,
        "status": row["status"],
        "sources": row["sources"],
        "microphones": " ".join(microphones) if len(set(microphones)) > 1 else None,
        "audio s": row["audio_seconds"],
        "time s": row["run_seconds"],
        "blind overlap": None if scored else row["blind_overlap"],
        "SIR gain dB": row["sir_improvement_db"],
        "SDR gain dB": row["sdr_improvement_db"],
        "warnings": len(outcome.warnings) or None,
    }


def show_sources(result: Result) -> None:
    """Print the table of a result's sources."""
    rows: list[dict[str, object]] = [
        {
            "source": source.file,
            "speaker": source.label or None,
            "microphone": None if source.microphone is None else source.microphone + 1,
            "active s": None if result.kind == "bleed" else source.active_seconds,
            "level dB": source.level_db,
            "removed dB": source.removed_db,
            "overlap dB": source.overlap_db,
        }
        for source in result.sources
    ]
    _show_table(rows, _SOURCE_FIGURES)


def show_mixdown(result: Result) -> None:
    """Tell the user which mixdown file to publish, if the result has one."""
    if not (mixdown := result.mixdown):
        return
    if (mp3 := mixdown.mp3) and mp3.loudness_lufs is not None:
        show(f"Upload {mp3.file}: it has two channels, at {mp3.loudness_lufs:.0f} LUFS.")
    elif mixdown.file and not mp3:
        show("mixdown.wav is mono, and plays 3 LU louder in stereo. To publish, use --export mp3.")


def print_status(folder: Path, result: Result, is_new: bool) -> None:
    """Print the `--json` line of `bss transcribe` or `bss revise`."""
    status = {"status": "done" if is_new else "skipped", "folder": str(folder), "error": None}
    print(to_json(status | result.to_dict()))


def _show_table(rows: Sequence[dict[str, object]], formats: dict[str, str]) -> None:
    from bss_cli.cli.tables import show_table  # Rich is not needed with --json or --quiet

    show_table(rows, formats)
    show()


def _show_summary(outcomes: Sequence[Outcome], written: Sequence[Path], is_batch: bool) -> None:
    result = None if is_batch else outcomes[0].result
    if result and result.layout:
        show(summarize(result.layout))
        show()
    _show_table([table_row(outcome) for outcome in outcomes], FIGURES)
    is_named = result and any(result.labels)
    if result and (result.turns is not None or is_named or result.kind == "bleed"):
        show_sources(result)
    if is_batch:
        show_counts(outcomes)
    elif outcomes[0].status == "skipped":
        show(f"{outcomes[0].job.folder} already holds this result; --overwrite does it again.")
    else:
        show(f"Wrote {outcomes[0].job.folder}")
    for path in written:
        show(f"Wrote {path}")
    if result:
        show_mixdown(result)
    if result and result.kind == "conversation" and not is_named:
        show(f"To name the people: {revise_command(outcomes[0].job.folder)} --name 1=NAME")
