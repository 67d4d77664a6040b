"""What a user has changed in a result folder, judged by the files' contents."""

import os
from collections.abc import Iterable
from itertools import chain, count
from pathlib import Path

from bss_cli.result.load import read_inventory
from bss_cli.result.report import REPORT_NAME
from bss_cli.result.save_report import checksums_of


def present_checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """The checksums of the named files, skipping any that are missing from the folder."""
    return checksums_of(path for name in names if (path := folder / name).is_file())


def edited_files(folder: Path, checksums: dict[str, str] | None = None) -> list[str]:
    """The names of the result's files that have changed since bss wrote them.

    `checksums`, if given, holds the files' current checksums by name. Only those files are checked.
    """
    if not (inventory := read_inventory(folder)):
        return []
    if checksums is None:
        checksums = present_checksums(folder, inventory.sizes)
    return [
        name
        for name, checksum in checksums.items()
        if (folder / name).stat().st_size != inventory.sizes[name]
        or checksum != inventory.checksums.get(name, checksum)
    ]


def edits_to_keep(old: Path, new: Path) -> list[str]:
    """The names of the user-edited files in `old` that would be lost if `new` replaced it."""
    if not (inventory := read_inventory(old)):
        return []
    names = {path.name for path in old.iterdir()} & inventory.sizes.keys()
    carried = {
        name for name in names if (new / name).exists() and (old / name).samefile(new / name)
    }
    checksums = present_checksums(old, names - carried)
    # Releases up to 1.3 stored no checksums of audio. A file without a checksum counts as edited if
    # it is newer than the report.
    written = (old / REPORT_NAME).stat().st_mtime
    unknown = checksums.keys() - inventory.checksums.keys()
    newer = {name for name in unknown if (old / name).stat().st_mtime > written}
    edited = newer.union(edited_files(old, checksums))
    successors = present_checksums(new, edited)
    kept = sorted(name for name in edited if successors.get(name) != checksums[name])
    return [*kept, REPORT_NAME] if inventory.is_report_edited else kept


def name_for_copy(path: Path, old: Path) -> Path:
    """Choose a path for keeping a user-edited file, such as turns.edited.rttm for turns.rttm.

    The name is unused both in the folder of `path` and in the folder `old`.
    """
    marks = chain([".edited"], (f".edited-{number}" for number in count(2)))
    copies = (path.with_stem(path.stem + mark) for mark in marks)
    return next(copy for copy in copies if not any(map(os.path.lexists, (copy, old / copy.name))))
