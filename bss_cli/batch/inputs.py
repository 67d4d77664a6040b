"""Turns the paths on the command line into jobs, each with a result folder of its own."""

import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bss_cli.audio.grid import has_microphones_and_parts
from bss_cli.audio.reading import audio_files_in, natural_order, real_path
from bss_cli.batch.job import STDIN, Job, Options, is_pipe
from bss_cli.batch.summary import BATCH_FILES
from bss_cli.errors import UsageError
from bss_cli.evaluation.references import expand
from bss_cli.result.load import read_inventory

_EXAMPLE = '"**/*.wav"'
"""An example of a `--glob` pattern for messages. Double quotes work in every shell."""


def plan(
    paths: Sequence[Path],
    out: Path,
    options: Options,
    pattern: str | None = None,
    references: Sequence[str] = (),
    turns: str | None = None,
) -> list[Job]:
    """One job per recording, in the order given."""
    jobs: dict[tuple[Path, ...], Job] = {}
    for inputs, name in recordings(paths, out, pattern, options):
        rttm = None if turns is None else expand([turns], inputs[0])[0]
        job = Job(inputs, out / name, tuple(expand(references, inputs[0])), options, rttm)
        # A recording that is given twice gets only one job.
        jobs.setdefault((*(real_path(path) for path in inputs), name), job)
    check_folders(list(jobs.values()), out)
    return list(jobs.values())


def is_batch(paths: Sequence[Path], jobs: Sequence[Job]) -> bool:
    """Whether the run is a batch, and so writes summary.csv.

    A batch has several recordings, or a single file that was found by searching a folder.
    """
    return len(jobs) > 1 or (paths[0].is_dir() and len(jobs[0].inputs) == 1)


def absolute(job: Job) -> Job:
    """A copy of the job with absolute paths, for a worker with another working directory."""
    filters, index = job.options.filters, job.options.index
    return Job(
        tuple(path.absolute() for path in job.inputs),
        job.folder.absolute(),
        tuple(path.absolute() for path in job.references),
        replace(
            job.options, filters=filters and filters.absolute(), index=index and index.absolute()
        ),
        job.turns and job.turns.absolute(),
    )


def recordings(
    paths: Sequence[Path], out: Path, pattern: str | None, options: Options
) -> Iterator[tuple[tuple[Path, ...], Path]]:
    """Each recording's files, and its result folder's path below `out`."""
    folders = {p: _files_below(p, out, pattern, bool(options.raw)) for p in paths if p.is_dir()}
    if not (options.stack or options.join):
        for path in paths:
            for file in folders.get(path, [path]):
                below = file.relative_to(path) if path in folders else None
                yield (file,), without_suffix(below) if below else result_name(path)
        return
    # Sort without suffixes, so that take.wav comes before take-0001.wav.
    if options.join:
        for files in folders.values():
            files.sort(key=lambda file: natural_order(file.with_suffix("")))
    is_batch = all(path in folders for path in paths)
    # With both options, each folder may be just one microphone or one part of one recording. The
    # folders are separate recordings only if one has several microphones and parts.
    if options.stack and options.join:
        is_batch = is_batch and any(map(has_microphones_and_parts, folders.values()))
    for given in [[path] for path in paths] if is_batch else [paths]:
        inputs, first = tuple(file for one in given for file in folders.get(one, [one])), given[0]
        is_folder = first in folders
        yield (
            inputs,
            Path(real_path(first).name) if is_folder else result_name(first),
        )


def result_name(path: Path) -> Path:
    """The name of an input's result folder. A pipe such as /dev/fd/63 from `<(…)` gets `pipe63`."""
    is_numbered = path.name.isdecimal() and is_pipe(path)
    return Path(f"pipe{path.name}") if is_numbered else without_suffix(Path(path.name))


def without_suffix(path: Path) -> Path:
    """The path without its suffix, for use as a result folder. Standard input gets `stdin`."""
    if path == STDIN:
        return Path("stdin")
    # Keep the suffix if the stem is only dots, since `.` and `..` cannot name a new folder.
    return path.with_name(path.stem) if path.stem.strip(".") else path


def _files_below(folder: Path, out: Path, pattern: str | None, is_raw: bool) -> list[Path]:
    if pattern is None:
        found = audio_files_in(folder, is_raw)
    elif not pattern or Path(pattern).is_absolute() or ".." in Path(pattern).parts:
        raise UsageError(f"--glob '{pattern}' must stay inside the folder, like {_EXAMPLE}.")
    else:
        try:
            found = sorted((p for p in folder.glob(pattern) if not p.is_dir()), key=natural_order)
        except ValueError as error:
            raise UsageError(f"--glob '{pattern}': {error}. An example: {_EXAMPLE}.") from None

    def is_input(path: Path) -> bool:
        below = path.relative_to(folder)
        hidden = any(part.startswith(".") for part in below.parts)
        passed = [folder / parent for parent in below.parents[:-1]]
        ours = any(real_path(p) == real_path(out) or read_inventory(p) for p in passed)
        return not hidden and not ours and path.name not in BATCH_FILES

    if files := [path for path in found if is_input(path)]:
        return files
    raise UsageError(
        f"{folder}: no audio files directly in this folder. For subfolders, add --glob {_EXAMPLE}."
        if pattern is None
        else f"{folder}: nothing matches --glob '{pattern}'. Check the pattern."
    )


def check_folders(jobs: list[Job], out: Path) -> None:
    """Refuse result folders that would collide."""
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file, and results need a folder. Choose another with -o.")
    names = {folder for job in jobs for folder in (job.folder, *job.folder.parents)}
    ignores_case = len(set(map(_folded, names))) < len(names) and _ignores_case(out)
    key = _folded if ignores_case else str
    owners: dict[str, Job] = {}
    for job in sorted(jobs, key=lambda job: len(job.folder.parts)):
        # Refuse nested result folders too: replacing the outer result would move the inner one.
        for folder in (job.folder, *job.folder.parents):
            if owner := owners.get(key(folder)):
                raise UsageError(
                    f"{owner.name} and {job.name} would share the result folder {folder}. "
                    "Rename one, run them with different -o, or give their common parent folder "
                    "with --glob."
                )
        if job.folder.relative_to(out).parts[0] in BATCH_FILES:
            raise UsageError(f"{job.name}: the name {job.folder} is reserved. Rename the file.")
        owners[key(job.folder)] = job


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).casefold()


def _ignores_case(out: Path) -> bool:
    """Whether the file system of `out` is case-insensitive. If the probe fails, assume it is."""
    folder = next(one for one in (out.absolute(), *out.absolute().parents) if one.is_dir())
    try:
        with tempfile.NamedTemporaryFile(prefix=".bss-", dir=folder) as probe:
            return Path(folder, Path(probe.name).name.upper()).exists()
    except OSError:
        return True
