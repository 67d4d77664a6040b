"""From a diarization to each person's track."""

from dataclasses import replace
from functools import partial

import numpy as np

from bss_cli.analysis.microphones import CLOSE_DB, choose_microphones, closeness_db
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import runs
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.progress import stage, watched
from bss_cli.frontend.band import decimated, speech_factor
from bss_cli.frontend.excerpt import Excerpt, read_spans
from bss_cli.frontend.prepare import Prepared, as_heard
from bss_cli.methods.spatial.guided import fit_models, guide_by_timeline
from bss_cli.methods.spatial.tracks import TRACE, Track, quarter_hop_framing
from bss_cli.models.crowd import count_notices, learn_guided
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.doubts import doubt_notices, position_fields
from bss_cli.scene.timeline import timeline_of
from bss_cli.tracks.separation import Learned

_SHARED, _CLOSE = (0.64, 3e-3, TRACE), (0.512, 1e-2, 1.0)
"""For shared and for close microphones: the frame in seconds, the prior of someone who seems
silent, and the gain of the room tone in a track."""
_AUDIBLE_RATE = 48_000
"""The model works at about this rate at most; gains share out the ultrasound of a higher one."""
_MODEL_NUMBERS = 30_000_000
"""The most numbers in all classes' covariances together, which bounds the memory."""


def learn_conversation(
    prepared: Prepared, excerpt: Excerpt, found: Diarization, wanted: int | None, rule: int | str
) -> Learned:
    """One track for each of the `wanted` people who speak most; `rule` chooses the microphones."""
    factor, used = speech_factor(excerpt.rate, _AUDIBLE_RATE), prepared.channels.used
    mixture = at_rate(as_heard(prepared, excerpt), excerpt.rate // factor)
    talkers, wanted = len(found.people), wanted or len(found.people)
    levels = found.levels_db + 20 * np.log10(excerpt.deviations)
    if closeness_db(levels) < CLOSE_DB < closeness_db(found.dryness_db):
        levels = found.dryness_db  # automatic gain lifts the bleed to a talker's own level
    microphones, close = choose_microphones(levels, prepared.channels.reference, rule)
    seconds, stray, room_tone = _CLOSE if close else _SHARED
    framing = quarter_hop_framing(seconds, mixture.rate)

    most_classes = 2 * _MODEL_NUMBERS // (framing.size * mixture.channels**2)
    timeline = timeline_of(found, most_classes, prepared.gaps)
    with stage("covariances"):
        noisy = [decimated(x, factor) for x in _noisy_excerpts(prepared, excerpt, timeline.noises)]
        models = fit_models(watched(mixture), noisy, timeline, framing.frame)
    guide = guide_by_timeline(mixture, models, timeline, framing, stray)

    tracks = [
        Track(np.flatnonzero(timeline.owners == k).tolist(), microphone, room_tone)
        for k, microphone in enumerate(microphones[:wanted])
    ]
    # A remote guest's own file has nothing that must be removed.
    whole = [m for m in microphones if microphones.count(m) == 1 and used[m] in prepared.unrelated]
    tracks = [
        Track(range(len(timeline.owners)), m, 1, 1, has_stand_in=False) if m in whole else track
        for track, m in zip(tracks, microphones, strict=False)
    ]
    tracks += [Track([], microphones[0])] * (wanted - talkers)
    others, rest = np.flatnonzero(timeline.owners >= min(wanted, talkers)), None
    if len(set(microphones[:wanted])) > 1 and (len(others) or len(models) > 1):
        weights = timeline.presence[others].sum(axis=0) + 1e-6
        rest = Track(others.tolist(), int((weights @ found.activity.powers).argmax()), 0, 1)
        rest = None if rest.microphone in whole else rest
    learned = learn_guided(prepared, excerpt, guide, tracks, rest)
    return replace(
        learned,
        choice={
            "kind": "conversation",
            "reason": "the turns were given" if found.labels else "the talkers take turns",
            "talkers": talkers,
            "alone_share": round(found.alone_share, 3),
            "close_microphones": close,
            "closeness_db": round(closeness_db(levels), 1),
        },
        spans=np.array([[0, prepared.recording.length]]),
        notices=count_notices(talkers, wanted) or learned.notices,
        positions=[position_fields(found, k) if k < talkers else [] for k in range(wanted)],
        doubts=partial(doubt_notices, found),
        turns=[*found.turns, *[np.empty((0, 2))] * wanted][:wanted],
        labels=found.labels,
    )


def _noisy_excerpts(prepared: Prepared, excerpt: Excerpt, noises: Array) -> list[Array]:
    """For each of the `noises` (second,), audio (sample, M) like the excerpt's that has it."""
    if not noises.any():
        return [excerpt.audio]
    recording, found = prepared.recording, []
    for state in range(noises.max() + 1):
        spans = np.minimum(runs(noises == state) * recording.rate, recording.length)
        spans = spans[np.argsort(spans[:, 0] - spans[:, 1], kind="stable")]
        sizes = spans[:, 1] - spans[:, 0]
        spans[:, 1] -= np.clip(np.cumsum(sizes) - len(excerpt.audio), 0, sizes)
        spans = np.sort(spans[spans[:, 1] > spans[:, 0]], axis=0)
        found.append(
            read_spans(recording, spans, prepared.channels.used) / excerpt.deviations.astype("f")
        )
    return found
