"""Turns on disk: RTTM, which diarizers exchange, and Audacity's label tracks."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from bss_cli import limits
from bss_cli.analysis.turns import Turn, turn_fault
from bss_cli.files.audio import FileError
from bss_cli.recipe.text import read_text

TURNS_NAME = "turns.rttm"
LABELS_NAME = "turns.txt"

_OTHER_TYPES = {
    *("SEGMENT", "NOSCORE", "NO_RT_METADATA", "LEXEME", "NON-LEX", "NON-SPEECH", "FILLER"),
    *("EDIT", "IP", "CB", "A/P", "SU", "SPKR-INFO"),
}
"""The kinds of RTTM line that say nothing of turns."""
_EXAMPLE = "SPEAKER talk 1 12.5 3.2 <NA> <NA> Anna <NA> <NA>"


def rttm_name(name: str) -> str:
    """A recording's name as one field of RTTM."""
    return re.sub(r"\s", "_", name)


def read_rttm(path: Path, names: Sequence[str], seconds: float) -> list[Turn]:
    """The turns of a recording that goes by one of the `names`, and is this long.

    With no names, the first line's is taken.
    """
    text = read_text(path, limits.TURNS_BYTES, "RTTM", FileError)
    turns, names = [], [rttm_name(name) for name in names]
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        fields = re.split(r"(?:^|\s)(?:;;|# )|^\s*[;#]", line.strip("\ufeff\x1a"))[0].split()
        if fields and fields[0].upper() not in _OTHER_TYPES:
            try:
                names = names or fields[1:2]
                turns.append(_turn(fields, names, seconds))
            except ValueError as error:
                raise FileError(f"{path}, line {number}: {error}") from None
    if not any(turn.end > turn.start for turn in turns):
        raise FileError(f"{path}: it holds no turns. Each is a line like: {_EXAMPLE}")
    return turns


def _turn(fields: list[str], names: Sequence[str], seconds: float) -> Turn:
    if fields[0].upper() != "SPEAKER" or len(fields) < 8:
        raise ValueError(f"not a turn. Each is a line like: {_EXAMPLE}")
    if "\ufffd" in fields[1] + fields[7]:
        raise ValueError("a name is in an unknown encoding. Save the file as UTF-8.")
    # The last two fields are numbers or <NA>, so a word there is the rest of a speaker's name.
    if len(fields) > 10 or not all(re.fullmatch(r"<NA>|[-+.\deE]+", f) for f in fields[8:]):
        raise ValueError("it has too many fields. Write names without spaces, like Anna_Berg.")
    if not {fields[1], fields[1].rpartition(".")[0]} & {*names, "<NA>"}:
        raise ValueError(
            f"it is for the recording '{fields[1]}', not '{names[0]}'. "
            "Give this recording's turns, or correct the line's second field."
        )
    start, duration = map(_seconds, fields[3:5])
    turn = Turn(fields[7], start, start + duration)
    if fault := turn_fault(turn, seconds):
        raise ValueError(f"the turn {fault}. The fourth field is its start, the fifth its length.")
    return turn


def _seconds(field: str) -> float:
    try:
        if math.isfinite(value := float(field)):
            return value
    except ValueError:
        pass
    raise ValueError(f"'{field}' is not a time. Write seconds with a point, like 12.5.")


def write_turns(
    folder: Path,
    name: str,
    turns: Sequence[Turn],
    labels: Mapping[str, str],
    exports: Collection[str],
) -> None:
    """Write turns.rttm and, if it is asked for, the label track with the user's `labels`."""
    lines = {
        TURNS_NAME: [
            f"SPEAKER {rttm_name(name)} 1 {start:.3f} {end - start:.3f} <NA> <NA> {who} <NA> <NA>\n"
            for who, start, end in turns
        ]
    }
    if "labels" in exports:
        lines[LABELS_NAME] = [
            f"{start:.3f}\t{end:.3f}\t{labels.get(who, who)}\n" for who, start, end in turns
        ]
    for file, text in lines.items():
        (folder / file).write_text("".join(text), "utf-8", "backslashreplace", newline="\n")
