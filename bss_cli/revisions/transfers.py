"""Works out which audio must move between tracks, or be silenced, after turns were edited."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.turns import intersection, merged, spans_of, union, widened, without
from bss_cli.engines.gated import Gated
from bss_cli.engines.model import Model
from bss_cli.revisions.edits.edited import EditedResult

TAIL_SECONDS = 0.4
"""A turn's first breath and its reverberation may extend this far beyond its times."""
_NEW_SECONDS = 0.3
"""Separation is rerun where a turn was lengthened, or where a reassigned turn overlaps another in
the same track, but only if the extension or overlap lasts at least this long."""


class Transfer(NamedTuple):
    """Time spans of an old track whose audio is moved to a new source, or deleted.

    With N old sources, `track` N means the residual (`rest`).
    """

    track: int
    taker: int | None  # the new source that gets this sound; None if it is deleted
    spans: Array  # (span, 2), in seconds


@dataclass(frozen=True)
class Routing:
    """How the new sources are made of the old tracks. All spans are (span, 2), in seconds."""

    groups: list[list[int]]  # for each new source, the old tracks that are summed into it
    dropped: list[int]  # the old tracks that are added to the residual (`rest`)
    transfers: list[Transfer]
    deleted: Array  # where deleted turns can be heard
    lost: Array  # where a kept turn overlaps a deleted turn in the same track
    unclear: Array  # where no track isolates a turn's speech, so separation must be rerun


def route(edited: EditedResult, hidden: Array) -> Routing:
    """Work out how to build the new sources from the old tracks.

    `hidden` has the times, shaped (span, 2), of speech that must not remain audible as crosstalk.
    At those times, every track whose own speaker is not talking is silenced.
    """
    groups, count = edited.groups, len(edited.owners)
    numbers = {person: k for k, person in enumerate(edited.people)}
    owners = {track: k for k, group in enumerate(groups) for track in group}
    moves, gone, kept, unclear = list[Transfer](), list[Array](), list[Array](), list[Array]()
    lost = []
    for track in range(count):
        sounds: dict[int | None, list[Sequence[float]]] = {}
        for person, sound in edited.sounds_in(track):
            sounds.setdefault(numbers[person], []).append(sound[1:])
        spans = {taker: spans_of(own) for taker, own in sounds.items()}
        staying = union(spans.values())
        deleted = spans_of(sound[1:] for sound in edited.deleted if sound.track == track)
        for taker, own in spans.items():
            if taker != owners.get(track):
                others = union(x for who, x in spans.items() if who != taker)
                reach = without(
                    _with_tails(own, union([others, deleted])), union([others, deleted])
                )
                moves.append(Transfer(track, taker, reach))
                unclear.append(intersection(own, others))
        gone.append(_with_tails(deleted, staying))
        kept.append(widened(staying, TAIL_SECONDS))
        lost.append(intersection(deleted, staying))

    # A deleted turn also leaks faintly into the other tracks. Silence those too, except where they
    # hold speech that is kept.
    everywhere, new = union([*gone, hidden]), widened(edited.new_time(0), TAIL_SECONDS)
    for track, (own, speech) in enumerate(zip(gone, kept, strict=True)):
        moves.append(Transfer(track, None, union([own, without(everywhere, union([speech, new]))])))
    moves.append(Transfer(count, None, union(gone)))
    tangled = union(unclear)
    tangled = tangled[tangled[:, 1] - tangled[:, 0] >= _NEW_SECONDS]
    wanted = widened(union([tangled, edited.new_time(_NEW_SECONDS)]), TAIL_SECONDS / 2)
    return Routing(
        groups,
        [track for track in range(count) if track not in owners],
        [move for move in moves if len(move.spans)],
        union(gone),
        union(lost),
        without(wanted, everywhere),
    )


def _with_tails(spans: Array, others: Array) -> Array:
    """Widen each time span by up to `TAIL_SECONDS` on both sides.

    A span grows at most halfway across the gap to a neighbouring span in `others`.
    """
    ends, starts = np.r_[-np.inf, others[:, 1]], np.r_[others[:, 0], np.inf]
    before = spans[:, 0] - ends[np.searchsorted(others[:, 0], spans[:, 0])]
    after = starts[np.searchsorted(others[:, 1], spans[:, 1], "right")] - spans[:, 1]
    tails = np.clip(np.c_[before, after] / 2, 0, TAIL_SECONDS)
    return merged(np.maximum(spans + tails * [-1, 1], 0))


def routed_model(model: Model, routing: Routing) -> Model:
    """A copy of the model with its outputs regrouped and gated to produce the new sources."""
    old, wiring = model.wiring, model.regrouped(routing.groups, routing.dropped).wiring
    owners = {track: wiring.sources[k] for k, group in enumerate(routing.groups) for track in group}

    def further() -> Iterator[tuple[list[int], Gated]]:
        for track, taker, spans in routing.transfers:
            if outputs := [*old.sources, old.rest][track]:
                yield owners.get(track, wiring.rest), Gated(outputs, spans, -1)
                if taker is not None:
                    yield wiring.sources[taker], Gated(outputs, spans, 1)

    gated = list(old.gated)
    for number, (outputs, one) in enumerate(further(), start=old.outputs):
        outputs.append(number)
        gated.append(one)
    return replace(model, wiring=replace(wiring, gated=gated))
