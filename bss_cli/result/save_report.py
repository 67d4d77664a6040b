"""Writing report.json, which also records the sizes and checksums of the folder's other files."""

import hashlib
import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from bss_cli.audio.reading import digest
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.records import to_json
from bss_cli.core.text import write_text
from bss_cli.result.paths import with_relative_paths
from bss_cli.result.report import FORMAT_VERSION, REPORT_NAME, Result


def save_report(
    folder: Path, result: Result, seconds: dict[str, float], carried: Collection[str] = ()
) -> None:
    """Record each file's size and checksum in the result, and write report.json.

    `carried` names the files that were copied from the previous result without being read. They
    keep their old sizes and checksums, so that a user's edit to them is still detected later.
    """
    paths = [path for path in sorted(folder.iterdir()) if path.name not in carried]
    result.format_version = FORMAT_VERSION
    result.seconds = {name: round(time, 4) for name, time in seconds.items()}
    result.files = {name: size for name, size in result.files.items() if name in carried}
    result.files |= {path.name: path.stat().st_size for path in paths}
    result.checksums = {name: one for name, one in result.checksums.items() if name in carried}
    result.checksums |= checksums_of(paths)
    write_text(folder / REPORT_NAME, report_text(folder, result))


def report_text(folder: Path, result: Result) -> str:
    """The text of report.json for this folder. Also stores the report's checksum in `result`."""
    report = with_relative_paths(result, folder).to_dict()
    report["checksums"][REPORT_NAME] = result.checksums[REPORT_NAME] = report_checksum(report)
    return to_json(report, indent=1) + "\n"


def checksums_of(paths: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each file, by its name."""
    return dict(map_threads(lambda path: (path.name, digest([path])), paths))


def report_checksum(report: dict[str, Any]) -> str:
    """The checksum of everything in a report except its checksums."""
    return hashlib.sha256(json.dumps(report | {"checksums": None}).encode()).hexdigest()
