"""Matches the rows of an edited file to a result's turns, by their ids and their times."""

from collections.abc import Collection, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bss_cli.core.turns import NumberedTurn
from bss_cli.revisions.edits.turn_files import Row

_ROUNDING_SECONDS = 0.03
_DELETED_SECONDS, _GIVEN_SECONDS = 1.0, 0.3
"""Small shifts of a turn's boundary leave the audio alone. Audio is deleted only if at least
`_DELETED_SECONDS` is trimmed off, and goes to another turn only from `_GIVEN_SECONDS` upwards."""


class Piece(NamedTuple):
    """A part of an old turn, and the index of the row that covers it (None if it is deleted)."""

    start: float
    end: float
    row: int | None


def match_rows(
    turns: Sequence[NumberedTurn], rows: Sequence[Row], sources: Sequence[Collection[int]]
) -> tuple[list[Row], dict[int, list[Piece]]]:
    """Match the rows of an edited file to the original turns.

    `sources[k]` lists the sources that row k's speaker name could refer to.

    Returns the rows, and a dict from each turn's id to its time segments, each with the row that
    covers it. A row that differs from its turn only by rounding gets that turn's exact times.
    """
    rows, pieces = list(rows), dict[int, list[Piece]]()
    times = np.reshape([(row.start, row.end) for row in rows], (-1, 2))
    # If the file's times are rounded to whole seconds or tenths, widen the tolerance to match.
    steps = (step for step in (1, 0.1) if np.allclose(times / step, (times / step).round(), 0))
    tolerance, pairs = next(steps, _ROUNDING_SECONDS), []
    for turn in turns:
        distances = np.abs(times - (turn.start, turn.end)).max(axis=1)
        for k in np.flatnonzero(distances < tolerance).tolist():
            pairs.append(
                ((rows[k].id != turn.id, turn.source not in sources[k], distances[k]), k, turn)
            )
    free = set(range(len(rows)))
    for _, k, turn in sorted(pairs):
        if k in free and turn.id not in pieces:
            free.remove(k)
            rows[k] = rows[k]._replace(start=turn.start, end=turn.end)
            pieces[turn.id] = [Piece(turn.start, turn.end, k)]

    # The remaining rows were split, joined, moved or added. For each one, rank the unmatched turns
    # that it overlaps.
    left = [turn for turn in turns if turn.id not in pieces]
    is_free = np.isin(range(len(rows)), list(free))
    overlapping: dict[int, list[NumberedTurn]] = {k: [] for k in free}
    candidates: dict[int, list[int]] = {}
    for turn in left:
        is_over = is_free & (times[:, 0] < turn.end) & (times[:, 1] > turn.start)
        candidates[turn.id] = np.flatnonzero(is_over).tolist()
        for k in candidates[turn.id]:
            overlapping[k].append(turn)
    for k, own in overlapping.items():
        own.sort(key=lambda turn: _fitness(rows[k], sources[k], turn), reverse=True)
    for turn in left:
        near = {k: (rows[k], sources[k], overlapping[k]) for k in candidates[turn.id]}
        pieces[turn.id] = _pieces(turn, near)
    return rows, pieces


def _fitness(
    row: Row, sources: Collection[int], turn: NumberedTurn
) -> tuple[bool, bool, bool, float]:
    shared = min(row.end, turn.end) - max(row.start, turn.start)
    whole = max(row.end, turn.end) - min(row.start, turn.start)
    is_much = shared > min(row.end - row.start, turn.end - turn.start) / 2
    has_edge = min(abs(row.start - turn.start), abs(row.end - turn.end)) < _ROUNDING_SECONDS
    return (
        row.id == turn.id,
        has_edge,
        is_much and turn.source in sources,
        shared + shared / (whole + 1e-9),
    )


def _pieces(
    turn: NumberedTurn, near: dict[int, tuple[Row, Collection[int], list[NumberedTurn]]]
) -> list[Piece]:
    """Split an original turn into time segments, each assigned to an edited row or deleted.

    `near` has an entry for each row that overlaps the turn, keyed by row index. An entry is (the
    row, the sources that its speaker could be, the turns that it overlaps with the best first).
    """
    heirs = {k for k, (_, sources, own) in near.items() if own[0] == turn}

    def row_at(time: float) -> int | None:
        def is_free(k: int) -> bool:
            """Whether the audio of `turn` at `time` may be assigned to row k of the edited file.

            The row must cover `time`. A row that already stands for another source's turn at that
            time is ruled out, unless `turn` is the row's best match.
            """
            row, sources, own = near[k]
            mine = (x for x in own if x == own[0] or x.source in sources)
            is_busy = any(x.start < time < x.end and x.source != turn.source for x in mine)
            return row.start < time < row.end and (k in heirs or not is_busy)

        def rank(k: int) -> tuple[bool, bool]:
            return turn.source in near[k][1], k in heirs

        return max(filter(is_free, near), key=rank, default=None)

    inner = (x for row, _, _ in near.values() for x in row[1:3] if turn.start < x < turn.end)
    edges = sorted({turn.start, turn.end, *inner})
    pieces = _joined(
        [Piece(a, b, row_at((a + b) / 2)) for a, b in pairwise(edges)] or [Piece(*turn[1:3], None)]
    )

    def is_slight(piece: Piece) -> bool:
        least = _DELETED_SECONDS if piece.row is None else _GIVEN_SECONDS
        return piece.row not in heirs and piece.end - piece.start < least

    kept = [one for one in pieces if one.row is not None and not is_slight(one)]
    for k, piece in enumerate(pieces):
        if kept and is_slight(piece):
            nearest = min(kept, key=lambda x: max(x.start - piece.end, piece.start - x.end))
            pieces[k] = piece._replace(row=nearest.row)
    return _joined(pieces)


def _joined(pieces: list[Piece]) -> list[Piece]:
    runs = (list(own) for _, own in groupby(pieces, lambda piece: piece.row))
    return [Piece(run[0].start, run[-1].end, run[0].row) for run in runs]
