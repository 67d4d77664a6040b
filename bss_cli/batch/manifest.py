"""A manifest: a table with a row for each recording of a data set."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path, PureWindowsPath

from bss_cli.batch.inputs import without_suffix
from bss_cli.batch.values import parse_channels, parse_names, parse_sources
from bss_cli.core.sheets import read_sheet
from bss_cli.errors import BssError, UsageError
from bss_cli.evaluation.references import expand
from bss_cli.recipe.request import Count

COLUMNS = ("input", "name", "sources", "recipe", "channels", "names", "refs", "turns")
SCENE_COLUMNS = (
    *("microphones", "seconds", "rt60", "measured_rt60", "snr_db", "noise", "distance_m"),
    *("spacing_m", "angles_deg", "positions_m", "dry", "seed"),
)
"""The manifest columns that `bss mix` adds. Direction-of-arrival methods read `positions_m`."""
_NAMED_FAULTS = 5


@dataclass(frozen=True)
class Row:
    """One row of a manifest, for one recording. The command's options fill in its empty fields."""

    number: int  # the row number that a spreadsheet shows
    inputs: tuple[Path, ...]
    name: Path  # the name of the result folder
    sources: Count
    recipe: str
    channels: tuple[int, ...] | None
    names: tuple[str, ...]
    refs: tuple[Path, ...]
    turns: Path | None
    others: dict[str, str]  # the cells of all other columns


class Faults:
    """Collects the errors in a manifest's rows, so that one message can report several."""

    def __init__(self, path: Path) -> None:
        self._path, self._messages = path, list[str]()

    @contextmanager
    def of_row(self, number: int) -> Iterator[None]:
        """Record a `BssError` from the `with` block under this row, instead of raising it."""
        try:
            yield
        except BssError as error:
            self._messages.append(f"row {number}: {error}")

    def refuse(self) -> None:
        """Raise one `UsageError` that lists the recorded errors, if there are any."""
        if messages := self._messages:
            more = len(messages) - _NAMED_FAULTS
            listed = messages[:_NAMED_FAULTS]
            listed += [f"{more} more rows have faults."] if more > 0 else []
            raise UsageError(f"{self._path}, {' Also '.join(listed)}")


def read_manifest(path: Path, warn: Callable[[str], None]) -> list[Row]:
    """Read a manifest's rows, and check that no two have the same result folder."""
    if not (cells := read_sheet(path, ["input"], UsageError)):
        raise UsageError(f"{path}: it has no rows below its header. Add one for each recording.")
    _check_headings(path, [*next(iter(cells.values()))], warn)
    rows, faults = [], Faults(path)
    for number, own in cells.items():
        with faults.of_row(number):
            rows.append(_row(number, own, path.parent))
    rows, numbers = _with_names(rows), dict[Path, int]()
    for row in rows:
        with faults.of_row(row.number):
            if (other := numbers.setdefault(row.name, row.number)) != row.number:
                raise UsageError(
                    f"its result folder, {row.name}, is that of row {other}. "
                    "Give each its own in the column `name`."
                )
    faults.refuse()
    return rows


def check_files(*paths: Path | None) -> None:
    """Refuse a row whose files are not there."""
    if missing := [path for path in paths if path and not os.path.exists(path)]:
        raise UsageError(f"there is no {missing[0]}. Paths are relative to the manifest's folder.")


def _check_headings(path: Path, headings: Sequence[str], warn: Callable[[str], None]) -> None:
    """Warn of unknown columns, and refuse one that looks like a misspelling of a known column."""
    others = [heading for heading in headings if heading not in ("", *COLUMNS, *SCENE_COLUMNS)]
    for heading in others:
        if meant := get_close_matches(heading, set(COLUMNS) - set(headings), n=1, cutoff=0.8):
            raise UsageError(f"{path}: unknown column '{heading}'. Did you mean '{meant[0]}'?")
    if others:
        warn(f"{path}: ignoring the columns {', '.join(others)}. Known: {', '.join(COLUMNS)}.")


def _row(number: int, cells: dict[str, str], folder: Path) -> Row:
    def value(key: str, separators: str = "$^") -> str | None:
        return re.sub(separators, ",", cells.get(key, "")) or None

    if not (inputs := _paths(cells["input"], folder)):
        raise UsageError("its `input` is empty. Give the recording's path, or delete the row.")
    name, recipe = PureWindowsPath(cells.get("name", "")), cells.get("recipe", "")
    if name.anchor or any(part.startswith(".") or "\0" in part for part in name.parts):
        raise UsageError(f"the name {cells['name']} is no folder below -o. Give one like take1.")
    own_recipe = [str(path) for path in _paths(recipe, folder) if os.path.isfile(path)]
    # A spreadsheet may save the count 2 as "2.0" or "2,0".
    count = re.sub(r"[.,]0+$", "", cells.get("sources", "").lower())
    return Row(
        number,
        inputs,
        Path(*name.parts),
        parse_sources(count or None, "sources"),
        own_recipe[0] if own_recipe else recipe,
        parse_channels(value("channels", r"\s*[;|]\s*|(?<=\d)\s+(?=\d)"), "channels"),
        parse_names(value("names", "[;|]"), "names"),
        _paths(cells.get("refs", ""), folder, inputs[0]),
        next(iter(_paths(cells.get("turns", ""), folder, inputs[0])), None),
        {key: cell for key, cell in cells.items() if key not in ("", *COLUMNS)},
    )


def _paths(cell: str, folder: Path, recording: Path | None = None) -> tuple[Path, ...]:
    """The paths in a cell, separated by `|` or `;`. Backslashes from Windows are accepted."""

    def path_of(text: str) -> Path:
        for spelt in text, text.replace("\\", "/"):
            (path,) = expand([spelt], recording) if recording else [Path(spelt)]
            path = path if spelt.startswith("{dir}") else folder / path
            if os.path.exists(path):
                break
        return path

    if "\0" in cell:
        raise UsageError("a path holds a null character. Save the table as CSV again.")
    is_one = cell and os.path.exists(path_of(cell))
    parts = [cell] if is_one else map(str.strip, re.split(r"[|;\n]", cell))
    return tuple(path_of(part) for part in parts if part)


def _with_names(rows: list[Row]) -> list[Row]:
    """Name each unnamed row after its input file.

    If several of those files have the same name, their folders are included to tell them apart.
    """
    stems = {row.number: without_suffix(Path(row.inputs[0].name or "input")) for row in rows}
    counts = Counter(stems[row.number] for row in rows if not row.name.parts)
    alike = [row for row in rows if not row.name.parts and counts[stems[row.number]] > 1]
    folders = [Path(os.path.abspath(row.inputs[0].parent)).parts[1:] for row in alike]
    common = len([*takewhile(lambda level: len(set(level)) == 1, zip(*folders, strict=False))])
    for row, folder in zip(alike, folders, strict=True):
        stems[row.number] = Path(*folder[common:], stems[row.number])
    return [row if row.name.parts else replace(row, name=stems[row.number]) for row in rows]
