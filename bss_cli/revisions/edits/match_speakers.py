"""Matches the speakers in an edited file to a result's sources, preserving numbers and names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

from bss_cli.core.text import one_line, plain_name
from bss_cli.core.turns import NumberedTurn
from bss_cli.revisions.edits.match_turns import Piece
from bss_cli.revisions.edits.turn_files import Row

_NUMBERED = re.compile(r"source ?0*(\d{1,3})(\.wav|\.flac)?")


def sources_called(speaker: str, labels: Sequence[str]) -> list[int]:
    """The indices of the sources that `speaker` refers to, either like "source3" or by name.

    If no name matches exactly, names are compared after normalising with `plain_name`.
    """
    if found := _NUMBERED.fullmatch(plain := plain_name(speaker)):
        return [int(found[1]) - 1] if 0 < int(found[1]) <= len(labels) else []
    exact = [n for n, label in enumerate(labels) if label and label == speaker]
    return exact or [n for n, label in enumerate(labels) if label and plain_name(label) == plain]


def name_in(speaker: str) -> str:
    """The speaker's name, or "" if it is only a numbered label such as source3."""
    return "" if _NUMBERED.fullmatch(plain_name(speaker)) else speaker


def match_speakers(
    turns: Sequence[NumberedTurn],
    pieces: Mapping[int, Sequence[Piece]],
    rows: Sequence[Row],
    labels: Sequence[str],
) -> tuple[list[int | str], dict[int, str]]:
    """Decide which source each row of an edited file belongs to, and which sources are renamed.

    Returns a list with each row's source index (or a name, for a speaker who is new), and a dict of
    new names by source index.

    A source whose turns were all relabelled is renamed after the speaker who got most of its time,
    unless that speaker still has their own track. Swapping two names therefore moves no audio.
    """
    spellings: dict[str, Counter[str]] = {}
    for row in rows:
        spellings.setdefault(plain_name(row.speaker), Counter())[row.speaker] += 1
    usual = {key: own.most_common(1)[0][0] for key, own in spellings.items()}
    called = {row.speaker: sources_called(row.speaker, labels) for row in rows}
    parts = [(x.source, y) for x in turns for y in pieces[x.id] if y.row is not None]
    holders = {piece.row: source for source, piece in parts}

    def speaker_of(k: int, row: Row) -> int | str:
        if not (alike := called[row.speaker]):
            return usual[plain_name(row.speaker)]
        # If several sources have this name, prefer the source that the row's turn came from.
        return holders[k] if holders.get(k) in alike else alike[0]

    speakers, seconds = (
        [speaker_of(*one) for one in enumerate(rows)],
        Counter[tuple[int, int | str]](),
    )
    for source, (start, end, number) in parts:
        seconds[source, speakers[number or 0]] += round(1000 * (end - start))
    people: dict[int | str, int | str] = {who: who for source, who in seconds if source == who}
    names = {}
    for (source, who), _ in seconds.most_common():
        if who not in people and source not in people.values():
            people[who] = source
            names[source] = labels[who] if isinstance(who, int) else name_in(who)
    for who in speakers:
        if isinstance(who, int) and who not in people and who in names:
            # This speaker's old source now has another speaker's name, so add a new source for
            # them.
            people[who] = labels[who] or f"source{who + 1}"

    # If all rows of a speaker use the same new spelling, such as a capital letter, adopt it.
    for own in spellings.values():
        (spelling, *others), alike = own, called[next(iter(own))]
        if (
            not others
            and len(alike) == 1
            and people.get(alike[0]) == alike[0]
            and name_in(spelling)
        ):
            written = (
                unicodedata.normalize("NFKC", one_line(x)) for x in (spelling, labels[alike[0]])
            )
            if len({tuple(x.replace("_", " ").split()) for x in written}) > 1:
                names[alike[0]] = spelling
    return [people.get(who, who) for who in speakers], names
