"""Turns as a person has edited them: in RTTM, in Audacity's labels or in a spreadsheet."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bss_cli.audio.reading import FileError
from bss_cli.core import limits
from bss_cli.core.sheets import read_sheet
from bss_cli.core.text import parse_clock, read_text
from bss_cli.core.turns import Turn, turn_fault
from bss_cli.exports.rttm import read_rttm

_LABEL = re.compile(r"\s*(-?\d[\d.,]*)\t(-?\d[\d.,]*)(?:\t(.*))?")


def read_turns(path: Path, names: Sequence[str], seconds: float) -> list[Turn]:
    """The turns of a recording that is this long, in whichever format the file's content shows.

    `names` are what an RTTM file for several recordings may call it.
    """
    text = read_text(path, limits.TURNS_BYTES, "RTTM, label or CSV", FileError)
    lines = re.split(r"\r\n|\r|\n", text)
    if _LABEL.fullmatch(next(filter(str.strip, lines), "")):
        cells = _labels(path, lines)
    elif re.search(r"(?i)\bstart\b.*\bend\b|\bend\b.*\bstart\b", text) and not re.search(
        r"(?m)^\s*SPEAKER\s.*<NA>", text
    ):
        rows = read_sheet(path, ["start", "end", "speaker"], FileError).items()
        cells = ((f"row {n}", row["start"], row["end"], row["speaker"]) for n, row in rows)
    else:
        return read_rttm(path, names, seconds)
    turns = []
    for where, start, end, speaker in cells:
        try:
            turn = Turn(speaker.strip(), parse_clock(start), parse_clock(end))
            if fault := turn_fault(turn, seconds) or (None if turn.speaker else "has no speaker"):
                raise ValueError(f"the turn {fault}. Correct or delete it.")
        except ValueError as error:
            raise FileError(f"{path}, {where}: {error}") from None
        turns.append(turn)
    if not any(turn.end > turn.start for turn in turns):
        raise FileError(f"{path}: it holds no turns. Is it the right file?")
    return turns


def _labels(path: Path, lines: list[str]) -> Iterator[tuple[str, str, str, str]]:
    for number, line in enumerate(lines, start=1):
        if found := _LABEL.fullmatch(line):
            yield f"line {number}", found[1], found[2], found[3] or ""
        elif line.strip(" \t\x1a") and not line.startswith("\\"):  # a label's range of frequencies
            raise FileError(
                f"{path}, line {number}: a label is a start, an end and a name, with tabs."
            )
