"""The edits that can be made to a result, and the one function that applies them.

The editor on a result's HTML page (episode/edits.js) has the same operations, and saves them as
JSON. People are identified by indices that start at 0.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

from pydantic import NonNegativeFloat, NonNegativeInt

from bss_cli.revisions.edits.edited import EditedResult, EditedTurn, Sound
from bss_cli.words.transcript import Word


@dataclass(frozen=True)
class Rename:
    """Set a person's name. An empty name removes it."""

    person: NonNegativeInt
    name: str
    kind: Literal["rename"] = "rename"


@dataclass(frozen=True)
class Merge:
    """Merge `person` into the person `into`, moving all turns and tracks.

    If `into` has no name, it takes the name of `person`.
    """

    person: NonNegativeInt
    into: NonNegativeInt
    kind: Literal["merge"] = "merge"


@dataclass(frozen=True)
class Drop:
    """Remove a person's turns, and add their tracks to the residual (`rest`)."""

    person: NonNegativeInt
    kind: Literal["drop"] = "drop"


@dataclass(frozen=True)
class Give:
    """Reassign a turn to another person. The next unused person number creates a new person."""

    turn: int
    person: NonNegativeInt
    kind: Literal["give"] = "give"


@dataclass(frozen=True)
class Split:
    """Split a turn at `times`. The parts get `ids`, one of which may be the turn's own id."""

    turn: int
    times: Sequence[float]
    ids: Sequence[int]
    kind: Literal["split"] = "split"


@dataclass(frozen=True)
class Retime:
    """Set a turn's times. The `joined` turns become part of it."""

    turn: int
    start: float
    end: float
    joined: Sequence[int] = ()
    kind: Literal["retime"] = "retime"


@dataclass(frozen=True)
class Add:
    """Add a turn that the separation has missed."""

    turn: int
    person: int
    start: float
    end: float
    kind: Literal["add"] = "add"


@dataclass(frozen=True)
class Correct:
    """Replace consecutive words of a turn by others."""

    turn: int
    old: Sequence[Word]
    new: Sequence[Word]
    kind: Literal["correct"] = "correct"


@dataclass(frozen=True)
class Delete:
    """Remove a turn with its words and its sound."""

    turn: int
    kind: Literal["delete"] = "delete"


@dataclass(frozen=True)
class Remove:
    """Remove a passage from every file. A cut shortens the files, and a mute leaves silence."""

    start: NonNegativeFloat
    end: NonNegativeFloat
    kind: Literal["cut", "mute"]


Operation: TypeAlias = (
    Rename | Merge | Drop | Give | Split | Retime | Add | Correct | Delete | Remove
)


class MissingWords(LookupError):
    """The words that a `Correct` should replace are not in its turn."""


def apply_operations(edited: EditedResult, operations: Iterable[Operation]) -> None:
    """Apply the operations to `edited`, in place.

    Raises LookupError if an operation refers to a person, turn or word that does not exist, or
    splits a turn outside its times.
    """
    turns = edited.turns
    for one in operations:
        match one:
            case Rename(person, name):
                edited.names[_present(edited, person)] = name
            case Merge(person, into):
                _merge(edited, _present(edited, person), _present(edited, into))
            case Drop(person):
                _merge(edited, _present(edited, person), None)
            case Give(turn, person):
                turns[turn].person = _present(edited, person)
            case Split(turn, times, ids):
                turns.update(zip(ids, _parts(turns.pop(turn), times), strict=True))
                edited.last_id = max(edited.last_id, *ids)
            case Retime(turn, start, end, joined):
                parts = sorted(map(turns.pop, (turn, *joined)), key=lambda part: part.start)
                words, sounds = (
                    [x for p in parts for x in p.words],
                    [x for p in parts for x in p.sounds],
                )
                turns[turn] = EditedTurn(parts[0].person, start, end, words, sounds)
            case Add(turn, person, start, end):
                turns[turn] = EditedTurn(_present(edited, person), start, end, [], [])
            case Correct(turn, old, new):
                first = _place(turns[turn].words, old)
                turns[turn].words[first : first + len(old)] = new
            case Delete(turn):
                edited.deleted += turns.pop(turn).sounds
            case Remove(start, end, kind):
                (edited.cuts if kind == "cut" else edited.mutes).append((start, end))
        if not isinstance(one, Rename | Merge | Drop | Remove):
            edited.changed[one.kind].add(one.turn)


def _present(edited: EditedResult, number: int) -> int:
    """Resolve a person's number, following any merges. The next unused number adds a person."""
    if number == len(edited.names):
        edited.names.append("")
    if number >= len(edited.names) or (person := edited.person_of(number)) is None:
        raise LookupError(f"there is no person {number + 1}")
    return person


def _merge(edited: EditedResult, person: int, into: int | None) -> None:
    edited.owners = [into if owner == person else owner for owner in edited.owners]
    for number in [number for number, turn in edited.turns.items() if turn.person == person]:
        if into is None:
            del edited.turns[number]
        else:
            edited.turns[number].person = into
    if into is not None:
        edited.names[into] = edited.names[into] or edited.names[person]


def _parts(turn: EditedTurn, times: Sequence[float]) -> list[EditedTurn]:
    """Split a turn at `times`. Each word goes to the part that contains its midpoint."""
    edges = [turn.start, *times, turn.end]
    if any(start >= end for start, end in pairwise(edges)):
        raise LookupError("a split lies outside its turn")
    counts = [0, *(sum(x.middle < time for x in turn.words) for time in times), len(turn.words)]
    parts = []
    for (start, end), (first, stop) in zip(pairwise(edges), pairwise(counts), strict=True):
        sounds = (Sound(x.track, max(x.start, start), min(x.end, end)) for x in turn.sounds)
        own = [sound for sound in sounds if sound.start < sound.end]
        parts.append(EditedTurn(turn.person, start, end, turn.words[first:stop], own))
    return parts


def _place(words: list[Word], old: Sequence[Word]) -> int:
    """The index at which the sequence `old` starts in `words`, comparing text and start time."""
    keys, wanted = ([(one.word, one.start) for one in own] for own in (words, old))
    for first in range(len(keys) - len(wanted) + 1):
        if keys[first : first + len(wanted)] == wanted:
            return first
    raise MissingWords
