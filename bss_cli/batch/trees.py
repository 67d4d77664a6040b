"""Finds the results to score in a folder tree or a manifest, and pairs them with references."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bss_cli.audio.reading import audio_files_in, digest, natural_order
from bss_cli.batch.manifest import Faults, check_files, read_manifest
from bss_cli.batch.summary import SUMMARY_NAME
from bss_cli.core.sheets import read_sheet
from bss_cli.errors import BssError, InputError, UsageError
from bss_cli.evaluation.references import expand
from bss_cli.exports.rttm import is_rttm, recordings_in
from bss_cli.result.load import intact_report, read_inventory
from bss_cli.result.report import REPORT_NAME
from bss_cli.scoring.stored import Scoring

_PARTS = ("refs", "early", "irs")
"""The subfolders that `bss mix` writes in a scene's folder."""


@dataclass(frozen=True)
class Wanted:
    """The options of `bss eval`. The paths may have `{name}`, `{dir}` and `{stem}` in them."""

    references: Sequence[str]
    mix: str | None
    turns: str | None
    # The options common to all results. `shared.page` is the `--out` folder for HTML pages, if any.
    shared: Scoring
    html: bool


@dataclass(frozen=True)
class Entry:
    """One result of a data set, with its scoring options or the error that prevents scoring."""

    name: str
    scoring: Scoring | BssError


def is_tree(paths: Sequence[Path]) -> bool:
    """Whether the paths are folders with results below them, not the estimates of one recording."""
    if not all(map(Path.is_dir, paths)):
        return False
    return any(not _is_result(path) and any(_results_in(path)) for path in paths)


def entries_in(roots: Sequence[Path], wanted: Wanted) -> list[Entry]:
    """An entry for each result below `roots`, and for each failed input in their summary.csv."""
    entries = []
    for root in roots:
        for folder in [root] if _is_result(root) else _results_in(root):
            below = folder.relative_to(root) if folder != root else Path(root.absolute().name)
            entry = _entry(below, (folder,), None, wanted)
            entries.append(replace(entry, name=str(folder)) if len(roots) > 1 else entry)
        entries += _failed_in(root)
    return entries


def entries_of(
    manifest: Path, results: str, wanted: Wanted, warn: Callable[[str], None]
) -> list[Entry]:
    """An entry for each row of the manifest.

    `results` is either the folder that holds each row's result folder, or a glob pattern with
    `{name}` or `{stem}` that matches a row's files.
    """
    entries, faults = [], Faults(manifest)
    for row in read_manifest(manifest, warn):
        with faults.of_row(row.number):
            check_files(*row.refs, row.turns)
        if "{" in results:
            pattern = results.replace("{name}", glob.escape(str(row.name)))
            pattern = pattern.replace("{stem}", glob.escape(row.inputs[0].stem))
            found = tuple(sorted(map(Path, glob.glob(pattern)), key=natural_order))
        else:
            found = (Path(results, row.name),)
        entries.append(_entry(row.name, found, row.inputs, wanted, row.refs, row.turns))
    faults.refuse()
    return entries


def recordings_of(found: Path, wanted: Wanted) -> list[Entry]:
    """Make an entry for each recording that the reference RTTM file (`--turns`) covers.

    `found` is a single RTTM file with the estimated speaker turns. The list is empty unless the
    reference file covers several recordings.
    """
    if not is_rttm(found) or not wanted.turns or "{" in wanted.turns or wanted.references:
        return []
    names, theirs = recordings_in(Path(wanted.turns)), recordings_in(found)
    if len(names) < 2:
        return []
    if len(theirs) == 1:  # a file with one recording is scored on that recording alone
        names = [name for name in names if name in theirs]
    shared = replace(wanted.shared, estimates=(found,), turns=Path(wanted.turns), page=None)
    missing = InputError(f"{found} has no turns for it. Add them, or remove it from --turns.")
    return [
        Entry(name, replace(shared, recording_names=(name,)) if name in theirs else missing)
        for name in names
    ]


def scoring_of(estimates: Sequence[Path], wanted: Wanted) -> Scoring:
    """The scoring options for a single result folder, or for the estimates of one recording."""
    first = estimates[0]
    scoring = _scoring(Path(first.absolute().name), tuple(estimates), None, wanted, (), None)
    folder = wanted.shared.page or (first if first.is_dir() else first.parent)
    return replace(scoring, page=folder / "eval.html" if wanted.html else None)


def _is_result(folder: Path) -> bool:
    """Whether the folder holds one result, from bss or from another tool.

    A folder with only RTTM files is a diarizer's result. A folder with results below it is not
    itself a result, even if it holds stray audio files.
    """
    if read_inventory(folder):
        return True
    if not _has_files(folder):
        return (folder / REPORT_NAME).exists()
    below = _subfolders(folder)
    # Another tool's result may have one subfolder with audio, but a folder with several is a data
    # set. The subfolders that `bss mix` writes (`_PARTS`) are not counted.
    is_above_others = sum(_has_files(one) and one.name not in _PARTS for one in below) > 1
    return not (is_above_others or any(map(read_inventory, _walk(folder, set()))))


def _has_files(folder: Path) -> bool:
    return bool(audio_files_in(folder)) or any(folder.glob("*.rttm"))


def _subfolders(folder: Path) -> list[Path]:
    return sorted((x for x in folder.glob("[!.]*") if x.is_dir()), key=natural_order)


def _walk(
    folder: Path, above: set[Path], stops: Callable[[Path], bool] = lambda _: False
) -> Iterator[Path]:
    """Yield all folders below `folder`, following symbolic links but avoiding cycles.

    A folder for which `stops` is true is yielded, but not entered.
    """
    above = above | {folder.resolve()}
    for one in _subfolders(folder):
        if one.resolve() not in above:
            yield one
            if not stops(one):
                yield from _walk(one, above, stops)


def _results_in(root: Path) -> Iterator[Path]:
    """The result folders below `root`. An empty folder is included, to be reported as broken."""
    return (x for x in _walk(root, set(), _is_result) if _is_result(x) or not _subfolders(x))


def _failed_in(root: Path) -> list[Entry]:
    try:
        rows = read_sheet(root / SUMMARY_NAME, ["input", "status", "error"], InputError).values()
    except InputError:
        return []
    # Ignore a failure in summary.csv if that input now has a result. The user may have rerun the
    # input by itself, which does not update summary.csv.
    done = {
        Path(result.input.path).parts for result in map(intact_report, _results_in(root)) if result
    }
    inputs = [
        (row, Path(row["input"].split(" + ")[0]).parts) for row in rows if row["status"] == "failed"
    ]
    inputs = [(row, tuple(part for part in parts if part != "..")) for row, parts in inputs]
    failed = [row for row, parts in inputs if all(own[-len(parts) :] != parts for own in done)]
    return [
        Entry(row["input"], InputError(f"it was not separated: {row['error']}")) for row in failed
    ]


def _entry(
    name: Path,
    estimates: tuple[Path, ...],
    inputs: tuple[Path, ...] | None,
    wanted: Wanted,
    references: tuple[Path, ...] = (),
    turns: Path | None = None,
) -> Entry:
    try:
        if not estimates or not os.path.exists(estimates[0]):
            raise InputError("its result is missing. Separate it, or check the path.")
        _check_input(estimates[0], inputs or ())
        scoring = _scoring(name, estimates, inputs, wanted, references, turns)
    except BssError as error:
        return Entry(name.as_posix(), error)
    folder = estimates[0] if estimates[0].is_dir() else Path(name)
    folder = wanted.shared.page / name if wanted.shared.page else folder
    page = folder / "eval.html" if wanted.html else None
    shares_turns = not turns and "{" not in (wanted.turns or "")
    return Entry(name.as_posix(), replace(scoring, page=page, shares_turns=shares_turns))


def _check_input(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a bss result that was not made from the input files in its row of the manifest."""
    result = intact_report(folder)
    if (
        result
        and inputs
        and all(map(Path.is_file, inputs))
        and digest(inputs) != result.input.sha256
    ):
        raise InputError(
            f"{folder} is the result of another recording than {inputs[0]}. Separate that one, or "
            "correct the row's name."
        )


def _scoring(
    name: Path,
    estimates: tuple[Path, ...],
    inputs: tuple[Path, ...] | None,
    wanted: Wanted,
    references: tuple[Path, ...],
    turns: Path | None,
) -> Scoring:
    """Build the scoring options for one result.

    A result made by bss records its input file and any references that it was scored against. These
    recorded paths are used where the user gives none.
    """
    # A damaged report gives None here. The error is raised later, during scoring.
    result = intact_report(estimates[0])
    known = Path(result.input.path if result else f"{name}.wav")
    stored = tuple(map(Path, result.scores.references)) if result and result.scores else ()

    def paths(patterns: Sequence[str], recording: Path) -> list[Path]:
        return expand([one.replace("{name}", str(name)) for one in patterns], recording)

    recording = inputs[0] if inputs else known
    mix = paths([wanted.mix], recording)[0] if wanted.mix else None
    recording = recording if inputs or result else mix or recording
    is_moved = not (result and known.is_file())
    if not mix and inputs and len(inputs) == 1 and is_moved and inputs[0].is_file():
        mix = inputs[0]
    references = references or tuple(_within(x, name) for x in paths(wanted.references, recording))
    turns = turns or (paths([wanted.turns], recording)[0] if wanted.turns else None)
    if not (references := references or stored) and not turns:
        raise UsageError("there is nothing to score it against. Give --refs or --turns.")
    names = tuple(dict.fromkeys([recording.stem, name.as_posix(), *name.parts]))
    return replace(
        wanted.shared,
        estimates=estimates,
        references=references,
        mix=mix,
        turns=turns,
        recording_names=names,
    )


def _within(references: Path, name: Path) -> Path:
    """Find the folder with the reference files for the result at the relative path `name`.

    If the folder `references` holds no audio itself, look in its subfolder at that relative path.
    """
    if references.is_dir() and not audio_files_in(references):
        places = (references / own / end for own in (name, name.parent) for end in ("refs", ""))
        return next((x for x in places if x.is_dir() and audio_files_in(x)), references)
    return references
