"""What a user has changed in a result folder. No run replaces edited text without a copy."""

import hashlib
import os
import shutil
from itertools import count
from pathlib import Path

from bss_cli.audio.reading import digest
from bss_cli.core.turns import Turn
from bss_cli.errors import Notice
from bss_cli.exports.rttm import TURNS_NAME, rttm_text
from bss_cli.result.report import REPORT_NAME, TEXT_SUFFIXES, Report, read_report, report_checksum


def edited_files(folder: Path, report: Report) -> list[str]:
    """The result's files that are still there, but no longer as they were written."""
    checksums = report.get("checksums") or _older_checksums(report)
    return [
        name
        for name, size in report["files"].items()
        if (path := folder / name).is_file()
        if path.stat().st_size != size or (name in checksums and checksums[name] != digest([path]))
    ]


def _older_checksums(report: Report) -> dict[str, str]:
    """A report from before 1.3 has none, but its turns tell what turns.rttm held."""
    try:
        turns = [Turn(**turn) for turn in report["turns"]]
        text = rttm_text(Path(report["input"]["path"]).stem, turns)
    except (KeyError, TypeError, ValueError):
        return {}
    return {TURNS_NAME: hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()}


def copies_for_edits(folder: Path) -> dict[str, str]:
    """For each edited text file of the result in a folder, a free name for its copy."""
    if not (report := read_report(folder)):
        return {}
    edited = [name for name in edited_files(folder, report) if name.endswith(TEXT_SUFFIXES)]
    if (report.get("checksums") or {}).get(REPORT_NAME) not in (None, report_checksum(report)):
        edited.append(REPORT_NAME)

    def free_name(path: Path) -> str:
        marks = (".edited" + f"-{number}" * (number > 1) for number in count(1))
        copies = (path.with_stem(path.stem + mark) for mark in marks)
        return next(copy.name for copy in copies if not os.path.lexists(copy))

    return {name: free_name(folder / name) for name in edited if name == Path(name).name}


def edit_notices(folder: Path, copies: dict[str, str]) -> list[Notice]:
    """Where the copies will be."""
    return [
        Notice("kept-edit", f"{name} had been edited; that version is kept as {folder / copy}.")
        for name, copy in copies.items()
    ]


def keep_edits(folder: Path, draft: Path, copies: dict[str, str]) -> None:
    """Copy them into the new result. Its report must be written, or it would list them as ours."""
    for name, copy in copies.items():
        shutil.copy2(folder / name, draft / copy)
