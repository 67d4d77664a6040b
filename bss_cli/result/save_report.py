"""Writing report.json, which also records what the other files of the folder held."""

import hashlib
import json
from pathlib import Path
from typing import Any

from bss_cli.audio.reading import digest
from bss_cli.core.records import to_json
from bss_cli.result.report import FORMAT_VERSION, REPORT_NAME, Result

TEXT_SUFFIXES = (
    *(".rttm", ".txt", ".rpp", ".otio", ".html", ".json"),
    *(".srt", ".vtt", ".TextGrid", ".eaf", ".csv"),
)


def save_report(folder: Path, result: Result, seconds: dict[str, float]) -> None:
    """Complete the result with each file's size and the text files' checksums, and write it."""
    paths = sorted(folder.iterdir())
    result.format_version = FORMAT_VERSION
    result.seconds = {name: round(time, 4) for name, time in seconds.items()}
    result.files = {path.name: path.stat().st_size for path in paths}
    result.checksums = {path.name: digest([path]) for path in paths if path.suffix in TEXT_SUFFIXES}
    result.checksums[REPORT_NAME] = report_checksum(result.to_dict())
    (folder / REPORT_NAME).write_text(to_json(result.to_dict(), indent=1) + "\n", encoding="utf-8")


def report_checksum(report: dict[str, Any]) -> str:
    """The checksum of everything in a report except its checksums."""
    return hashlib.sha256(json.dumps(report | {"checksums": None}).encode()).hexdigest()
