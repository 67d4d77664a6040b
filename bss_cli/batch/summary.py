"""summary.csv: one row per input of a batch."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.batch.job import Outcome
from bss_cli.core.sheets import sheet_text
from bss_cli.result.folder import check_ours, write_whole

SUMMARY_NAME = "summary.csv"
BATCH_FILES = (SUMMARY_NAME, "index.html")

_START = b"input,status,folder,"


def summary_row(outcome: Outcome) -> dict[str, object]:
    """An outcome's columns; None where it has no figure."""
    result = outcome.result
    return {
        "input": outcome.job.name,
        "status": outcome.status,
        "folder": None if outcome.status == "failed" else str(outcome.job.folder),
        "sources": result and len(result.sources),
        "audio_seconds": result and result.input.seconds,
        "run_seconds": result and round(sum(result.seconds.values()), 2),
        "blind_overlap": outcome.blind_overlap,
        "sir_improvement_db": outcome.sir_gain_db,
        "sdr_improvement_db": outcome.sdr_gain_db,
        "warnings": " | ".join(outcome.warnings),
        "error": outcome.error,
    }


def check_summary(out: Path) -> None:
    """Refuse, before any work, to replace a summary.csv that is somebody else's."""
    check_ours(out / SUMMARY_NAME, _START)


def write_summary(out: Path, outcomes: Sequence[Outcome]) -> Path:
    """Write the table, in UTF-8."""
    write_whole(out / SUMMARY_NAME, sheet_text(list(map(summary_row, outcomes))))
    return out / SUMMARY_NAME
