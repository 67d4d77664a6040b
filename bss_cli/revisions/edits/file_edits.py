"""Collects the changes to speakers and turns from edited files, and converts them to operations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from bss_cli.audio.reading import FileError
from bss_cli.core.text import clock, plain_name
from bss_cli.core.turns import NumberedTurn
from bss_cli.revisions.edits.edited import EditedResult
from bss_cli.revisions.edits.match_speakers import match_speakers, name_in
from bss_cli.revisions.edits.match_turns import Piece
from bss_cli.revisions.edits.operations import Add, Delete, Give, Operation, Rename, Retime, Split
from bss_cli.revisions.edits.turn_files import Row

Value = TypeVar("Value")


@dataclass(frozen=True)
class Target:
    """A turn as it should be after the edits, according to one row of an edited file."""

    person: int | str  # a source's index, or the normalised name of a new person
    start: float
    end: float
    speaker: str = field(compare=False)  # the name before normalisation
    text: str | None = field(compare=False)


class Share(NamedTuple):
    """A part of an old turn, and the new turn that it belongs to (None if the part is deleted)."""

    start: float
    end: float
    target: Target | None


@dataclass
class FileEdits:
    """How one edited file differs from the result.

    Text corrections to turns whose times are unchanged are handled separately.
    """

    origin: str
    names: dict[int, str]  # the new names, by source index
    shares: dict[int, list[Share]]  # the parts of each changed turn, by turn id
    added: list[Target]


def file_edits(
    origin: str,
    turns: Sequence[NumberedTurn],
    rows: Sequence[Row],
    pieces: Mapping[int, Sequence[Piece]],
    labels: Sequence[str],
) -> FileEdits:
    """Compare an edited file's `rows` with the original `turns`, and return the differences.

    `pieces` maps each turn's id to its time segments, each with the row that now covers it.
    """
    people, names = match_speakers(turns, pieces, rows, labels)
    targets = [
        Target(
            who if isinstance(who, int) else plain_name(who),
            round(row.start, 3),
            round(row.end, 3),
            str(who),
            row.text,
        )
        for who, row in zip(people, rows, strict=True)
    ]
    shares = {}
    for turn in turns:
        own = [Share(a, b, None if k is None else targets[k]) for a, b, k in pieces[turn.id]]
        same = Target(turn.source, turn.start, turn.end, "", None)
        if own != [Share(turn.start, turn.end, same)]:
            shares[turn.id] = own
    used = {targets[x.row] for own in pieces.values() for x in own if x.row is not None}
    added = [one for one in targets if one not in used and one.start < one.end]
    return FileEdits(origin, names, shares, added)


def disagreement(one: str, other: str, subject: str) -> FileError:
    """The error for two files whose edits conflict."""
    return FileError(
        f"{one} and {other} disagree about {subject}. Make them agree, or undo the edit in one."
    )


def turn_operations(
    files: Sequence[FileEdits], edited: EditedResult
) -> tuple[list[Operation], dict[int, Target]]:
    """Convert the edits of all files to operations.

    Also returns the intended final state (`Target`) of every changed or added turn, by turn id.
    """
    names = _agreed([(x.origin, x.names) for x in files], lambda k: f"the name of source{k + 1}")
    shares = _agreed(
        [(x.origin, x.shares) for x in files],
        lambda k: f"the turn at {clock(edited.turns[k].start)}",
    )
    operations: list[Operation] = [Rename(*one) for one in names.items()]
    parts: dict[Target, list[tuple[float, int]]] = {x: [] for one in files for x in one.added}
    for number, own in shares.items():
        # The longest part that remains keeps the turn's id.
        heir = max(own, key=lambda share: (share.target is not None, share.end - share.start))
        ids = [number if share is heir else edited.new_id() for share in own]
        if len(own) > 1:
            operations.append(Split(number, [share.end for share in own[:-1]], ids))
        for part, share in zip(ids, own, strict=True):
            if share.target:
                parts.setdefault(share.target, []).append((share.end - share.start, part))
            else:
                operations.append(Delete(part))

    spans = (share for own in shares.values() for share in own)
    whole = {x.target for x in spans if x.target and x[:2] == (x.target.start, x.target.end)}
    people, count, targets = {plain_name(x): k for k, x in names.items()}, len(edited.names), {}
    for target in sorted(parts, key=lambda one: one.start):
        if isinstance(person := target.person, str):
            if person not in people:
                people[person], count = count, count + 1
                operations.append(Rename(people[person], name_in(target.speaker)))
            person = people[person]
        ids = [part for _, part in sorted(parts[target], reverse=True)]
        targets[ids[0] if ids else edited.new_id()] = target
        if ids:
            operations += _reshaping(ids, person, target, target in whole)
        else:
            operations.append(Add(edited.last_id, person, target.start, target.end))
    return operations, targets


def _reshaping(ids: list[int], person: int, target: Target, fits: bool) -> Iterator[Operation]:
    yield from (Give(part, person) for part in ids)
    if len(ids) > 1 or not fits:
        yield Retime(ids[0], target.start, target.end, ids[1:])


def _agreed(
    versions: Sequence[tuple[str, Mapping[int, Value]]], subject: Callable[[int], str]
) -> dict[int, Value]:
    """Merge the edits of several files, given as (file name, edits). A conflict raises an error."""
    agreed: dict[int, tuple[str, Value]] = {}
    for origin, edits in versions:
        for key, value in edits.items():
            first, earlier = agreed.setdefault(key, (origin, value))
            if earlier != value:
                raise disagreement(first, origin, subject(key))
    return {key: value for key, (_, value) in agreed.items()}
