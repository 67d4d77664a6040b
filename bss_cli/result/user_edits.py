"""What a user has changed in a result folder. No run replaces edited text without a copy."""

import os
import shutil
from itertools import chain, count
from pathlib import Path

from bss_cli.audio.reading import digest
from bss_cli.errors import Notice
from bss_cli.result.load import read_inventory
from bss_cli.result.report import REPORT_NAME
from bss_cli.result.save_report import TEXT_SUFFIXES


def edited_files(folder: Path) -> list[str]:
    """The result's files that are still there, but no longer as they were written."""
    if not (inventory := read_inventory(folder)):
        return []
    checksums = inventory.checksums
    return [
        name
        for name, size in inventory.sizes.items()
        if (path := folder / name).is_file()
        if path.stat().st_size != size or (name in checksums and checksums[name] != digest([path]))
    ]


def copies_for_edits(folder: Path) -> dict[str, str]:
    """For each edited text file of the result in a folder, a free name for its copy."""
    edited = [name for name in edited_files(folder) if name.endswith(TEXT_SUFFIXES)]
    if (inventory := read_inventory(folder)) and inventory.is_report_edited:
        edited.append(REPORT_NAME)

    def free_name(path: Path) -> str:
        marks = chain([".edited"], (f".edited-{number}" for number in count(2)))
        copies = (path.with_stem(path.stem + mark) for mark in marks)
        return next(copy.name for copy in copies if not os.path.lexists(copy))

    return {name: free_name(folder / name) for name in edited if name == Path(name).name}


def edit_notices(folder: Path, copies: dict[str, str]) -> list[Notice]:
    """The warnings that say where the copies will be."""
    return [
        Notice("kept-edit", f"{name} had been edited; that version is kept as {folder / copy}.")
        for name, copy in copies.items()
    ]


def keep_edits(folder: Path, draft: Path, copies: dict[str, str]) -> None:
    """Copy the edited files into the new result, after its report, which must not list them."""
    for name, copy in copies.items():
        shutil.copy2(folder / name, draft / copy)
