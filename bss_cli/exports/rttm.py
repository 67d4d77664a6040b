"""Reading and writing RTTM, the standard file format for speaker turns in diarization."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from bss_cli.audio.reading import FileError
from bss_cli.core import limits
from bss_cli.core.text import read_text
from bss_cli.core.turns import NumberedTurn, Turn, turn_fault

TURNS_NAME = "turns.rttm"

_OTHER_TYPES = {
    *("SEGMENT", "NOSCORE", "NO_RT_METADATA", "LEXEME", "NON-LEX", "NON-SPEECH", "FILLER"),
    *("EDIT", "IP", "CB", "A/P", "SU", "SPKR-INFO"),
}
"""RTTM line types that do not describe speaker turns, and are skipped."""
_Lines = dict[str, list[tuple[int, list[str]]]]
"""An RTTM file's speaker turns as (line number, fields), grouped by recording name."""
_EXAMPLE = "SPEAKER talk 1 12.5 3.2 <NA> <NA> Anna <NA> <NA>"


def rttm_name(name: str) -> str:
    """Replace whitespace in a recording's name with underscores, since it separates RTTM fields."""
    return re.sub(r"\s", "_", name)


def read_rttm(
    path: Path, names: Sequence[str], seconds: float, is_shared: bool = False
) -> list[Turn]:
    """Read the speaker turns of one recording, whose duration is `seconds`.

    Each RTTM line names a recording. That name must match one of `names` if the file covers several
    recordings, or if several inputs use the file (`is_shared`). Otherwise all lines are read.
    """
    lines = _speaker_lines(path)
    ours = lines.keys() - {"<NA>"}
    if len(ours) > 1 or (ours and is_shared):
        ours = _our_recordings(path, ours, names)
    turns, numbered = [], dict[str, str]()
    for number, fields in sorted(line for name in (*ours, "<NA>") for line in lines.get(name, ())):
        try:
            _check_speaker(fields, numbered)
            turns.append(_turn(fields, seconds))
        except ValueError as error:
            raise FileError(f"{path}, line {number}: {error}") from None
    if not any(turn.end > turn.start for turn in turns):
        raise FileError(f"{path}: it holds no turns. Each is a line like: {_EXAMPLE}")
    return turns


def is_rttm(path: Path) -> bool:
    """Whether the file's suffix is `.rttm`, in any letter case."""
    return path.suffix.lower() == ".rttm"


def recordings_in(path: Path) -> list[str]:
    """The names of the recordings that a file has turns for."""
    return [name for name in _speaker_lines(path) if name != "<NA>"]


def _speaker_lines(path: Path) -> _Lines:
    return _parsed(path, read_text(path, limits.TURNS_BYTES, "RTTM", FileError))


# Scoring a data set reads the same two files (true and estimated turns) for every recording.
@lru_cache(maxsize=2)
def _parsed(path: Path, text: str) -> _Lines:
    lines: _Lines = {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        fields = re.split(r"(?:^|\s)(?:;;|# )|^\s*[;#]", line.strip("\ufeff\x1a"))[0].split()
        if fields and fields[0].upper() not in _OTHER_TYPES:
            if fields[0].upper() != "SPEAKER" or len(fields) < 8:
                raise FileError(
                    f"{path}, line {number}: not a turn. Each is a line like: {_EXAMPLE}"
                )
            lines.setdefault(fields[1], []).append((number, fields))
    return lines


def _our_recordings(path: Path, recordings: set[str], names: Sequence[str]) -> set[str]:
    """The names in `recordings` that match one of `names`, with or without a file extension."""
    wanted = set(map(rttm_name, names))
    if ours := recordings & wanted or {r for r in recordings if r.rpartition(".")[0] in wanted}:
        return ours
    listed = ", ".join(f"'{name}'" for name in sorted(recordings)[:3])
    if len(recordings) > 1:
        listed = f"{len(recordings)} recordings, such as {listed}"
    lack = f", but not '{rttm_name(names[0])}'" if names else ""
    raise FileError(
        f"{path}: it is for {listed}{lack}. "
        "Give only this recording's turns, or correct the name in each line's second field."
    )


def _check_speaker(fields: list[str], numbered: dict[str, str]) -> None:
    """Reject a speaker name that is wrongly encoded or contains a space.

    `numbered` maps each name to the small integer that followed it on earlier lines. This detects
    names like "Speaker 1" and "Speaker 2".
    """
    if "\ufffd" in fields[7]:
        raise ValueError("a name is in an unknown encoding. Save the file as UTF-8.")
    # Only two fields may follow the speaker's name, each a number or <NA>. Anything else suggests
    # that the name contains a space.
    if len(fields) > 10 or not all(re.fullmatch(r"<NA>|[-+.\deE]+", f) for f in fields[8:]):
        raise ValueError("it has too many fields. Write names without spaces, like Anna_Berg.")
    # The field after the name should be a confidence. If it holds different small integers for the
    # same name, they are really parts of names with a space, like "Speaker 1" and "Speaker 2".
    name, number = fields[7], "".join(fields[8:9])
    is_small = re.fullmatch(r"[01]?\d", number)
    if is_small and (other := numbered.setdefault(name, number)) != number:
        raise ValueError(
            f"'{name} {other}' and '{name} {number}' would be one person. "
            f"Write names without spaces, like {name}_{number}."
        )


def _turn(fields: list[str], seconds: float) -> Turn:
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


def rttm_text(name: str, turns: Sequence[Turn | NumberedTurn]) -> str:
    """Format turns as RTTM, for the recording called `name`."""
    return "".join(
        f"SPEAKER {rttm_name(name)} 1 {start:.3f} {end - start:.3f} <NA> <NA> {who} <NA> <NA>\n"
        for who, start, end, *_ in turns
    )
