"""Reads user-edited turns from an RTTM file, an Audacity label file or a spreadsheet."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bss_cli.audio.reading import FileError
from bss_cli.core.sheets import read_sheet
from bss_cli.core.text import parse_clock
from bss_cli.core.turns import Turn, turn_fault
from bss_cli.exports.rttm import read_rttm

_LABEL = re.compile(r" *(-?\d[\d.,:]*) *\t *(-?\d[\d.,:]*) *(?:\t([^\t]*).*)?")


class Row(NamedTuple):
    """A turn as read from a file. Only spreadsheets can supply `id` and `text`."""

    speaker: str
    start: float
    end: float
    id: int | None = None
    text: str | None = None


def read_rows(path: Path, text: str, names: Sequence[str], seconds: float) -> list[Row]:
    """Parse the turns in a file, detecting the format from its `text`.

    `seconds` is the recording's length. `names` are the file ids that select this recording in an
    RTTM file that covers several.
    """
    lines = re.split(r"\r\n|\r|\n", text)
    if _LABEL.fullmatch(next(filter(str.strip, lines), "")):
        cells = dict(_labels(path, lines))
    elif not re.search(r"(?m)^[ \t]*SPEAKER\s.*<NA>", text) and any(map(_is_header, lines)):
        rows = read_sheet(path, ["start", "end", "speaker"], FileError)
        cells = {f"row {number}": row for number, row in rows.items()}
    else:
        return [Row(*turn) for turn in read_rttm(path, names, seconds)]
    turns, has_text = [], any(row.get("text") for row in cells.values())
    for where, row in cells.items():
        try:
            turn = Turn(row["speaker"].strip(), parse_clock(row["start"]), parse_clock(row["end"]))
            if fault := turn_fault(turn, seconds) or (None if turn.speaker else "has no speaker"):
                raise ValueError(f"the turn {fault}. Correct or delete it.")
        except ValueError as error:
            raise FileError(f"{path}, {where}: {error}") from None
        number = re.fullmatch(r"(\d{1,9})(?:[.,]0*)?", row.get("id", ""))
        turns.append(Row(*turn, number and int(number[1]), row["text"] if has_text else None))
    if not any(turn.end > turn.start for turn in turns):
        raise FileError(f"{path}: it holds no turns. Is it the right file?")
    return turns


def _is_header(line: str) -> bool:
    return all(re.search(rf"(?i)\b{word}\b", line) for word in ("start", "end"))


def _labels(path: Path, lines: list[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Parse Audacity labels, ignoring any extra columns.

    Yields ("line N", the label's fields by name). The line number is for error messages.
    """
    for number, line in enumerate(lines, start=1):
        if found := _LABEL.fullmatch(line):
            yield f"line {number}", {"start": found[1], "end": found[2], "speaker": found[3] or ""}
        # Audacity writes a label's frequency range on a line that starts with a backslash.
        elif line.strip(" \t\x1a") and not line.startswith("\\"):
            raise FileError(
                f"{path}, line {number}: a label needs a start, an end and a name, "
                "separated by tabs."
            )
