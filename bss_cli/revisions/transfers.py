"""Which sound leaves a track because its turn went to someone else, or was deleted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.turns import intersection, merged, spans_of, union, widened, without
from bss_cli.engines.gated import Gated
from bss_cli.engines.model import Model
from bss_cli.revisions.edits.edited import EditedResult

_TAIL_SECONDS = 0.4
"""A turn's first breath and its reverberation may extend this far beyond its times."""
_NEW_SECONDS = 0.3
"""A turn that grows by less, or overlaps another by less, is not separated again."""


class Transfer(NamedTuple):
    """Some spans of an old track. The track after the last source is the rest."""

    track: int
    taker: int | None  # the new source that gets this sound; None if it is deleted
    spans: Array  # (span, 2), in seconds


@dataclass(frozen=True)
class Routing:
    """How the new sources are made of the old tracks. All spans are (span, 2), in seconds."""

    groups: list[list[int]]  # each new source's tracks
    dropped: list[int]  # the tracks that join the rest
    transfers: list[Transfer]
    deleted: Array  # where deleted turns can be heard
    lost: Array  # where a remaining turn shares its track with a deleted one
    unclear: Array  # where no track has a turn's sound alone, so that it must be separated again


def route(edited: EditedResult, hidden: Array) -> Routing:
    """The routing of an edited result. Crosstalk is also silenced in the `hidden` spans."""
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
        kept.append(widened(staying, _TAIL_SECONDS))
        lost.append(intersection(deleted, staying))

    # A deleted turn is also faintly in the other tracks. Those are silenced unless someone speaks.
    everywhere, new = union([*gone, hidden]), widened(edited.new_time(0), _TAIL_SECONDS)
    for track, (own, speech) in enumerate(zip(gone, kept, strict=True)):
        moves.append(Transfer(track, None, union([own, without(everywhere, union([speech, new]))])))
    moves.append(Transfer(count, None, union(gone)))
    tangled = union(unclear)
    tangled = tangled[tangled[:, 1] - tangled[:, 0] >= _NEW_SECONDS]
    wanted = widened(union([tangled, edited.new_time(_NEW_SECONDS)]), _TAIL_SECONDS / 2)
    return Routing(
        groups,
        [track for track in range(count) if track not in owners],
        [move for move in moves if len(move.spans)],
        union(gone),
        union(lost),
        without(wanted, everywhere),
    )


def _with_tails(spans: Array, others: Array) -> Array:
    """The spans with their tails, which reach at most halfway to any of the `others`."""
    ends, starts = np.r_[-np.inf, others[:, 1]], np.r_[others[:, 0], np.inf]
    before = spans[:, 0] - ends[np.searchsorted(others[:, 0], spans[:, 0])]
    after = starts[np.searchsorted(others[:, 1], spans[:, 1], "right")] - spans[:, 1]
    tails = np.clip(np.c_[before, after] / 2, 0, _TAIL_SECONDS)
    return merged(np.maximum(spans + tails * [-1, 1], 0))


def routed_model(model: Model, routing: Routing) -> Model:
    """The model that gives the new sources."""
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
