"""Updates a conversation's model for edited turns, without fitting it again.

Each spatial class that was active in a reassigned turn is copied, with its covariances, to the new
speaker. The copy keeps its microphone, so even a wrong edit loses no words.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import runs
from bss_cli.core.turns import seconds_from_turns
from bss_cli.engines.conversation import ConversationModel
from bss_cli.engines.model import Model, Wiring
from bss_cli.mend.cut import Cut
from bss_cli.methods.spatial.guided import Timeline
from bss_cli.methods.spatial.tracks import Track
from bss_cli.scene.timeline import expected_in

_FADE_SECONDS = 0.4
"""A turn's sound may extend this far beyond its start and end."""
_LEAST_SECONDS = 0.1
"""A class is not reassigned if it is active for less than this in the moved turns."""
_NO_ONE = -1


def reassigned(model: Model, before: Sequence[Array], after: Sequence[Array]) -> Model | None:
    """Return the model with its sources' turns changed from `before` to `after`.

    Return None if that needs a new fit: for another engine, or if a new person receives no sound.
    """
    fitted, wiring = model.fitted, model.wiring
    if not isinstance(fitted, ConversationModel):
        return None
    timeline, tracks = fitted.timeline, list(fitted.wiener.tracks)
    was, now = (_distances(turns, timeline, wiring) for turns in (before, after))
    # Map each class to one output. A call channel's track lists all classes; count only its
    # owner's.
    outputs = np.full(len(timeline.owners), _NO_ONE)
    for k, track in enumerate(tracks):
        outputs[list(track.classes) if track.has_stand_in else timeline.owners == k] = k
    sources = {k: source for source, own in enumerate(wiring.sources) for k in own}
    holders = np.array([sources.get(k, _NO_ONE) for k in outputs.tolist()])

    presence, parents, heirs = timeline.presence.copy(), list[int](), list[int]()
    further, rows = dict[tuple[int, int], list[int]](), list[Array]()
    for (giver, taker), when in _moves(was, now, timeline, holders).items():
        for c in np.flatnonzero(holders == giver).tolist():
            if presence[c, when].sum() * timeline.step_seconds > _LEAST_SECONDS:
                microphone = tracks[max(outputs[c], 0)].microphone
                further.setdefault((taker, microphone), []).append(len(presence) + len(rows))
                rows.append(presence[c] * when)
                presence[c, when] = 0
                parents.append(c)
                heirs.append(taker)
    presence, holders = np.vstack([presence, *rows]), np.r_[holders, heirs].astype(int)
    for source, is_new in enumerate((now == 0) & (was > 0)):
        if (own := holders == source).any():
            presence[own] = expected_in(presence[own], is_new)
        elif not wiring.sources[source]:
            return None

    # The new owners are people, and people are numbered before the other sounds.
    owners = timeline.owners + len(further) * (timeline.owners >= timeline.people)
    owners = np.r_[owners, np.zeros(len(parents), int)]
    for k, classes in enumerate(further.values()):
        owners[classes] = timeline.people + k
    timeline = replace(
        timeline, presence=presence, owners=owners, people=timeline.people + len(further)
    )
    covariances = fitted.model.covariances[:-1]
    spatial = fitted.model.moved(np.concatenate([covariances, covariances[parents]]))
    wiring, tracks = _rewired(wiring, tracks, further, fitted.wiener.used)
    wiener = replace(fitted.wiener, tracks=tracks)
    return Model(replace(fitted, wiener=wiener, model=spatial, timeline=timeline), wiring)


def _distances(turns: Sequence[Array], timeline: Timeline, wiring: Wiring) -> Array:
    """Return the seconds (source, step) to each source's nearest turn, on the engine's timeline."""
    for cut in (step for step in wiring.steps if isinstance(step, Cut)):
        turns = [cut.shortened(own * cut.rate) / cut.rate for own in turns]
    times = np.arange(timeline.presence.shape[1]) * timeline.step_seconds
    return seconds_from_turns(turns, times).T


def _moves(
    was: Array, now: Array, timeline: Timeline, holders: Array
) -> dict[tuple[int, int], Array]:
    """Return a mask (step,) for each (giver, taker) that marks when sound changes its owner."""
    moves: dict[tuple[int, int], Array] = {}
    gained, steps = (now == 0) & (was > 0), np.arange(was.shape[1])
    ownerless = (
        timeline.presence[holders == _NO_ONE].sum(axis=0) > timeline.presence.sum(axis=0) / 2
    )
    givers = {_NO_ONE: (ownerless & (was > 0).all(axis=0), np.full(len(steps), np.inf))}
    givers |= {k: ((was[k] == 0) & (now[k] > 0), now[k]) for k in range(len(was))}
    for giver, (is_lost, to_own) in givers.items():
        for start, stop in runs(is_lost):
            seconds = np.maximum(start - steps, steps - stop + 1) * timeline.step_seconds
            is_free = (seconds <= _FADE_SECONDS) & (to_own > np.maximum(seconds, 0))
            takers = np.flatnonzero(gained[:, start:stop].any(axis=1)).tolist()
            for taker in sorted(takers, key=lambda k: -gained[k, start:stop].sum()):
                when = is_free & (now[taker] <= np.minimum(now[takers].min(axis=0), _FADE_SECONDS))
                moves[giver, taker] = moves.get((giver, taker), False) | when
                is_free &= ~when
    return moves


def _rewired(
    wiring: Wiring, tracks: list[Track], further: dict[tuple[int, int], list[int]], used: list[int]
) -> tuple[Wiring, list[Track]]:
    """Add an output for each (source, microphone) in `further`, made of the listed classes."""
    count, added = len(tracks), len(further)

    def shifted(outputs: list[int]) -> list[int]:
        return [k + added * (k >= count) for k in outputs]  # the audit's outputs come last

    sources, tones = (
        list(map(shifted, wiring.sources)),
        {x.microphone: x.room_tone for x in tracks[::-1]},
    )
    for (source, microphone), classes in further.items():
        sources[source].append(len(tracks))
        tracks = [*tracks, Track(classes, microphone, tones[microphone])]
    for k in (k for own in sources for k in own[1:] if k < len(tracks)):
        tracks[k] = replace(tracks[k], room_tone=0)  # each person needs only one room tone
    return replace(
        wiring,
        channels=[*wiring.channels, *(used[microphone] for _, microphone in further)],
        sources=sources,
        rest=shifted(wiring.rest),
        restored=[replace(one, replaces=shifted(one.replaces)) for one in wiring.restored],
    ), tracks
