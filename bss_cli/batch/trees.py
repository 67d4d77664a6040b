"""From a tree of results, or a manifest, to what is scored against what."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bss_cli.audio.reading import audio_files_in, natural_order
from bss_cli.batch.manifest import Faults, check_files, read_manifest
from bss_cli.core.sheets import read_sheet
from bss_cli.errors import BssError, InputError, UsageError
from bss_cli.evaluation.references import expand
from bss_cli.result.load import intact_report
from bss_cli.result.report import REPORT_NAME
from bss_cli.scoring.stored import Scoring


@dataclass(frozen=True)
class Wanted:
    """The options of `bss eval`. The paths may have `{name}`, `{dir}` and `{stem}` in them."""

    references: Sequence[str]
    mix: str | None
    turns: str | None
    shared: Scoring  # the other options; its `page` is the folder for all pages, if there is one
    html: bool


@dataclass(frozen=True)
class Entry:
    """One result of a data set: how to score it, or why that cannot be done."""

    name: str
    scoring: Scoring | BssError


def is_tree(paths: Sequence[Path]) -> bool:
    """Whether these hold results in folders, and are not the estimates of one recording."""
    if not all(map(Path.is_dir, paths)):
        return False
    return any(not _is_result(path) and any(_results_in(path)) for path in paths)


def entries_in(roots: Sequence[Path], wanted: Wanted) -> list[Entry]:
    """Every result below some folders, and those that a batch's summary lists as failed."""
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
    """Each row's result: a folder below `results`, or the files that this pattern gives."""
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


def scoring_of(estimates: Sequence[Path], wanted: Wanted) -> Scoring:
    """For one result, or for the estimates of one recording."""
    first = estimates[0]
    scoring = _scoring(Path(first.absolute().name), tuple(estimates), None, wanted, (), None)
    folder = wanted.shared.page or (first if first.is_dir() else first.parent)
    return replace(scoring, page=folder / "eval.html" if wanted.html else None)


def _is_result(folder: Path) -> bool:
    """A folder with turns alone is a diarizer's result."""
    has_files = audio_files_in(folder) or any(folder.glob("*.rttm"))
    return bool(has_files) or (folder / REPORT_NAME).exists()


def _results_in(root: Path) -> Iterator[Path]:
    """A folder that holds nothing is a result too, and one that is broken."""
    for name, folders, _ in os.walk(root):
        folders[:] = sorted(
            (one for one in folders if one[0] != "."), key=lambda x: natural_order(Path(x))
        )
        if (folder := Path(name)) != root and (_is_result(folder) or not folders):
            folders.clear()
            yield folder


def _failed_in(root: Path) -> list[Entry]:
    try:
        rows = read_sheet(root / "summary.csv", ["input", "status", "error"], InputError).values()
    except InputError:
        return []
    failed = [row for row in rows if row["status"] == "failed"]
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
        scoring = _scoring(name, estimates, inputs, wanted, references, turns)
    except BssError as error:
        return Entry(name.as_posix(), error)
    folder = estimates[0] if estimates[0].is_dir() else Path(name)
    folder = wanted.shared.page / name if wanted.shared.page else folder
    page = folder / "eval.html" if wanted.html else None
    shares_turns = not turns and "{" not in (wanted.turns or "")
    return Entry(name.as_posix(), replace(scoring, page=page, shares_turns=shares_turns))


def _scoring(
    name: Path,
    estimates: tuple[Path, ...],
    inputs: tuple[Path, ...] | None,
    wanted: Wanted,
    references: tuple[Path, ...],
    turns: Path | None,
) -> Scoring:
    """The options for one result. Ours knows its input, and any references that it was given."""
    result = intact_report(estimates[0])  # the scoring will say if it is damaged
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
    """A folder without audio of its own may be a tree that is laid out like the results."""
    if references.is_dir() and not audio_files_in(references):
        places = (references / own / end for own in (name, name.parent) for end in ("refs", ""))
        return next((x for x in places if x.is_dir() and audio_files_in(x)), references)
    return references
