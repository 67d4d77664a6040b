"""Reading a folder's report.json."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bss_cli.audio.reading import FileError
from bss_cli.core.records import parse_json, stored_record
from bss_cli.evaluation.records import Scores
from bss_cli.result.migrate import migrate_report
from bss_cli.result.paths import with_absolute_paths
from bss_cli.result.report import FORMAT_VERSION, REPORT_NAME, Result
from bss_cli.result.save_report import report_checksum


@dataclass(frozen=True)
class Inventory:
    """The sizes and checksums that report.json records for a result's files.

    They can be read even if the rest of the report is invalid.
    """

    sizes: dict[str, Any]
    checksums: dict[str, Any]
    is_report_edited: bool


def load_report(folder: Path) -> Result:
    """Load a result folder's report. Raises FileError if the folder is not a result."""
    if result := find_report(folder):
        return result
    inner = (path for path in sorted(folder.glob("*")) if read_inventory(path))
    raise FileError(
        f"{folder}: not a result folder. Give one with a {REPORT_NAME}, like "
        f"{next(inner, Path('separated', 'talk'))}."
    )


def find_report(folder: Path) -> Result | None:
    """A folder's report, or None if bss wrote none there. Raises FileError if it is damaged."""
    try:
        if (report := _read_json(folder)) is None:
            return None
        if isinstance(version := report["format_version"], int) and version > FORMAT_VERSION:
            raise FileError(f"{folder}: written by a newer bss. Upgrade to read it.")
        migrate_report(report)
        scores = {key: report.pop(key) for key in Scores.model_fields if key in report}
        has_scores = "references" in scores
        report["scores"] = stored_record(Scores, scores) if has_scores else None
        return with_absolute_paths(stored_record(Result, report), folder)
    except ValueError as error:
        raise FileError(
            f"{folder / REPORT_NAME} is damaged: {error}. Correct that, or separate the recording "
            "again with --overwrite."
        ) from None


def intact_report(folder: Path) -> Result | None:
    """A folder's report, if it has one that can be read."""
    with suppress(FileError):
        return find_report(folder)
    return None


def read_inventory(folder: Path) -> Inventory | None:
    """The files that `bss` wrote into a folder; None unless its report lists them."""
    try:
        report = _read_json(folder)
    except ValueError:
        return None
    if report is None or not isinstance(sizes := report.get("files"), dict):
        return None
    actual = report_checksum(report)
    migrate_report(report)
    checksums = report["checksums"] if isinstance(report["checksums"], dict) else {}
    return Inventory(sizes, checksums, checksums.get(REPORT_NAME, actual) != actual)


def _read_json(folder: Path) -> dict[str, Any] | None:
    """Parse report.json; None if it is missing or another tool's. Bad JSON raises ValueError."""
    try:
        text = (folder / REPORT_NAME).read_text("utf-8-sig", errors="replace")
    except OSError:
        return None
    if text.strip() and '"format_version"' not in text:
        return None
    report = parse_json(text)
    return report if isinstance(report, dict) and "format_version" in report else None
