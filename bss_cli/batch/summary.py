"""Writes summary.csv, which has a row for each input of every batch run into an output folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bss_cli.batch.job import Outcome
from bss_cli.core.sheets import read_sheet, sheet_text
from bss_cli.errors import UsageError
from bss_cli.result.folder import check_ours, write_whole
from bss_cli.result.report import REPORT_NAME

SUMMARY_NAME = "summary.csv"
BATCH_FILES = (SUMMARY_NAME, "index.html")

_START = b"input,status,folder,"


def summary_row(outcome: Outcome) -> dict[str, object]:
    """A job's row of summary.csv, with None for missing values."""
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
    """Refuse, before any work starts, to replace a summary.csv that is damaged or not from bss."""
    check_ours(out / SUMMARY_NAME, _START)
    _earlier_rows(out)


def write_summary(out: Path, outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """Add a batch to the table, and return all its rows."""
    new = list(map(summary_row, outcomes))
    inputs, folders = ({row[key] for row in new} for key in ("input", "folder"))
    earlier = _earlier_rows(out)
    rows = [
        row
        for row in earlier
        if (row["folder"] not in folders if row["folder"] else row["input"] not in inputs)
    ]
    # Any columns that the user has added stay with their rows.
    columns = dict.fromkeys([*new[0], *(earlier[0] if earlier else ())])
    known = {row["folder"] or row["input"]: row for row in earlier}
    rows += [known.get(row["folder"] or row["input"], {}) | row for row in new]
    rows = [columns | row for row in rows]
    write_whole(out / SUMMARY_NAME, sheet_text(rows))
    return rows


def _earlier_rows(out: Path) -> list[dict[str, Any]]:
    """The rows of the existing summary.csv that are failures or whose result folder still exists.

    Each row's `folder` is updated to the folder's current path.
    """
    if not (path := out / SUMMARY_NAME).exists():
        return []
    rows: list[dict[str, Any]] = []
    for row in read_sheet(path, ["input", "folder", "error"], UsageError).values():
        # The stored path may be stale, because the working directory changed or `out` moved. Drop
        # its leading components one by one until the remainder names a result folder below `out`.
        parts = Path(row["folder"]).parts
        places = (out.joinpath(*parts[k:]) for k in range(len(parts)))
        folder = next((one for one in places if _is_result_in(out, one)), None)
        if folder or row["error"]:
            rows.append({**row, "folder": folder and str(folder)})
    return rows


def _is_result_in(out: Path, folder: Path) -> bool:
    is_below = folder.is_relative_to(out) and ".." not in folder.relative_to(out).parts
    return is_below and (folder / REPORT_NAME).is_file()
