"""Replacing a result folder atomically, without ever losing a user's file.

The new result is written to a hidden sibling folder, called the draft. The old result folder is
renamed out of the way, and the draft takes its name. The old files that bss wrote are then deleted,
or kept under new names if the user edited them. Any other old files move into the new folder.
`recover` completes or undoes these steps after a crash.
"""

import errno
import hashlib
import itertools
import os
import shutil
import stat
import sys
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from bss_cli.audio.reading import real_path
from bss_cli.audio.writing import SOFTWARE, written_by_us
from bss_cli.errors import Notice, OutputError, UsageError
from bss_cli.result.load import read_inventory
from bss_cli.result.lock import locked
from bss_cli.result.report import REPORT_NAME, Result
from bss_cli.result.save_report import report_text
from bss_cli.result.user_edits import edits_to_keep, name_for_copy

MODEL_NAME, MODEL_HEADER = "model.npz", "bss_model"
"""The model's file name, and the name of the array that marks an .npz file as a bss model."""
_OTHER_FOLDER = "Move it, or choose another folder with -o."


def _prefix(folder: Path) -> str:
    # Use a hash, because the folder's name plus a suffix could exceed the file name length limit.
    return f".bss-{hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:12]}"


def _aside(folder: Path) -> Path:
    return folder.with_name(f"{_prefix(folder)}.replaced")


def _incoming(folder: Path) -> Path:
    return folder.with_name(f"{_prefix(folder)}.incoming")


def _draft(folder: Path) -> Path:
    return folder.with_name(f"{_prefix(folder)}.partial-{uuid.uuid4().hex[:8]}")


def exclusive(folder: Path, waiting: Callable[[], None] | None) -> AbstractContextManager[None]:
    """Lock a result folder against other runs of bss; see `locked`."""
    return locked(folder.with_name(f"{_prefix(folder)}.lock"), waiting)


def own_files(folder: Path) -> set[str]:
    """The names of the files in `folder` that bss wrote."""
    present = {path.name for path in folder.iterdir() if path.is_file()}
    if inventory := read_inventory(folder):
        return present & {*inventory.sizes, REPORT_NAME}
    # The report is missing or damaged, so recognise the files by the tag that bss puts in them.
    stems: tuple[str, ...] = ("source", "image", "filters", "rest", "music", "mixdown", "roomtone")
    stems += "original", "preview"
    candidates = (path for path in folder.iterdir() if path.stem.startswith(stems))
    marked = {p.name for p in candidates if p.stem.isalnum() and p.is_file() and written_by_us(p)}
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / MODEL_NAME) as archive:
        marked |= {MODEL_NAME} if f"{MODEL_HEADER}.npy" in archive.namelist() else set()
    return marked | (present & {REPORT_NAME}) if marked else marked


@contextmanager
def publishing(folder: Path, result: Result | None = None) -> Iterator[Path]:
    """Yield an empty draft folder to write into, which replaces `folder` if the block succeeds.

    If the user had edited files of the old result, they are kept under new names, and `result` gets
    a warning for each.
    """
    draft = _draft(folder)
    try:
        draft.mkdir(parents=True)
        # Copy the permissions before writing, so that others can never read a private result.
        _inherit(folder, draft, stat.S_IRWXU)
        yield draft
        for path in draft.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        if (copies := _replace(folder, draft)) and result:
            result.warnings += [
                Notice("kept-edit", f"{name} had been edited; that version is kept as {copy}.")
                for name, copy in copies.items()
            ]
            write_whole(folder / REPORT_NAME, report_text(folder, result))
    except OSError as error:
        remedy = "Free some space" if error.errno == errno.ENOSPC else "Check that it is writable"
        raise OutputError(
            f"{folder}: cannot be written ({error.strerror or error}). "
            f"{remedy}, or choose another folder with -o."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def carry_over(old: Path, new: Path) -> None:
    """Hard-link the file `old` to the path `new`, or copy it if linking is not possible."""
    try:
        os.link(old, new)
    except OSError:
        shutil.copy2(old, new)


def _replace(folder: Path, draft: Path) -> dict[str, Path]:
    """Replace `folder` with the newly written folder `draft`.

    Returns the path at which each user-edited file is kept, by its original name.
    """
    if not folder.exists():
        draft.rename(folder)
        return {}
    foreign = {path.name for path in folder.iterdir()} - own_files(folder)
    if in_the_way := sorted(foreign & {path.name for path in draft.iterdir()}):
        raise OutputError(_not_ours(folder / in_the_way[0]))
    for path in draft.iterdir():
        _inherit(folder / path.name, path)
    # If the working directory is inside the folder, renaming the folder would strand the user's
    # shell. Replace the files one by one instead.
    if Path.cwd().is_relative_to(real_path(folder)):
        draft.rename(_incoming(folder))
        return _settle(folder)
    try:
        folder.rename(_aside(folder))
        draft.rename(folder)
    except OSError as error:
        if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
            raise
        # Windows does not rename a folder in which a program has a file open.
        marks = itertools.chain(["-new"], (f"-new-{number}" for number in itertools.count(2)))
        names = (folder.name[:200] + mark for mark in marks)
        beside = next(path for path in map(folder.with_name, names) if not os.path.lexists(path))
        draft.rename(beside)
        raise OutputError(
            f"{folder} cannot be replaced ({error.strerror}), perhaps because a program has one of "
            f"its files open. It is unchanged, and the new result is in {beside}."
        ) from None
    finally:
        copies = _settle(folder)
    return copies


def _move_in(incoming: Path, folder: Path, aside: Path) -> None:
    """Replace a result file by file. After a crash, running this again completes it."""
    if not aside.exists():
        aside.mkdir()
        _inherit(folder, aside, stat.S_IRWXU)
    # Move report.json last, because the old report is needed to identify the obsolete files: those
    # that bss wrote before, but that are not part of the new result.
    for path in sorted(incoming.iterdir(), key=lambda one: one.name == REPORT_NAME):
        names = [path.name]
        if path.name == REPORT_NAME and (new := read_inventory(incoming)):
            names = [*(own_files(folder) - new.sizes.keys() - {REPORT_NAME}), REPORT_NAME]
        for name in names:
            with suppress(FileNotFoundError):
                (folder / name).rename(aside / name)
        path.rename(folder / path.name)
    incoming.rmdir()


def _inherit(old: Path, new: Path, more: int = 0) -> None:
    """Copy the group, permissions and ACLs of `old` to `new`, adding the mode bits `more`."""
    with suppress(OSError):
        facts = old.stat()
        if sys.platform != "win32":
            with suppress(PermissionError):
                os.chown(new, -1, facts.st_gid)
        shutil.copystat(old, new)
        new.chmod(stat.S_IMODE(facts.st_mode) | more)
        os.utime(new)


def _settle(folder: Path) -> dict[str, Path]:
    """Finish replacing `folder`, or restore the old result if no new result took its place.

    Returns the path at which each user-edited file is kept, by its original name.
    """
    aside = _aside(folder)
    if _incoming(folder).exists():
        folder.mkdir(exist_ok=True)
        _move_in(_incoming(folder), folder, aside)
    if not aside.exists():
        return {}
    if not folder.exists():
        aside.rename(folder)
        return {}
    # Check for user-edited files only now that the old folder has been renamed to `aside`. An
    # editor that still has a file open can then no longer save into it after the check.
    own, copies = own_files(aside), {}
    for name in edits_to_keep(aside, folder):
        copies[name] = name_for_copy(folder / name, aside)
        carry_over(aside / name, copies[name])
    # Empty the old folder: move the user's files to the new folder, then delete the files that bss
    # wrote. Delete report.json last, because recovery after a crash needs its list of those files.
    for path in sorted(aside.iterdir(), key=lambda p: (p.name in own, p.name == REPORT_NAME)):
        if path.name.startswith(".nfs"):  # an NFS placeholder for a deleted but open file
            continue
        if path.name in own:
            path.unlink()
            continue
        target = folder / path.name
        while os.path.lexists(target):
            target = target.with_name(f"{target.name}.kept")
        path.rename(target)
    try:
        aside.rmdir()
    except OSError:
        # The old folder still holds NFS placeholders for open files. Rename it like a temporary
        # folder, so that `recover` deletes it in a later run.
        aside.rename(_draft(folder))
    return copies


def recover(folder: Path) -> None:
    """Clean up after a killed run on this folder. The caller must hold the `exclusive` lock."""
    _settle(folder)
    for draft in folder.parent.glob(f"{_prefix(folder)}.partial-*"):
        # Rename each leftover temporary folder before deleting it. On a file system without locks,
        # its process may still be running, and must not move a half-deleted folder into place.
        with suppress(OSError):
            shutil.rmtree(draft.rename(_draft(folder)), ignore_errors=True)


def write_whole(path: Path, text: str) -> None:
    """Write a text file atomically, replacing any existing one."""
    draft = _draft(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def check_page(page: Path) -> None:
    """Raise UsageError if an HTML page exists that bss did not write. Call before any work."""
    mark = f'<meta name="generator" content="{SOFTWARE}">'
    check_ours(page, mark.encode())


def check_ours(path: Path, mark: bytes, remedy: str = _OTHER_FOLDER) -> None:
    """Raise UsageError if the path exists, unless it is a file with `mark` near its start."""
    if path.is_file():
        with path.open("rb") as file:
            if mark in file.read(256):
                return
    if path.exists():
        raise UsageError(_not_ours(path, remedy))


def _not_ours(path: Path, remedy: str = _OTHER_FOLDER) -> str:
    return f"{path} was not written by bss, so it is not replaced. {remedy}"
