"""The engine for people who take turns: the full-rank model, guided by who speaks when."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, runs
from bss_cli.core.dsp.resampling import at_rate, decimated, speech_factor
from bss_cli.core.progress import stage, watched
from bss_cli.engines.fit import Fit, Validation
from bss_cli.engines.model import Imager, Render, wire_up
from bss_cli.engines.spatial import Wiener, count_notices, diagnosed, wiener_for
from bss_cli.layout.excerpt import Excerpt, read_spans
from bss_cli.layout.prepared import Prepared, as_heard
from bss_cli.mend.steps import Riding
from bss_cli.methods.spatial.full_rank import FullRank
from bss_cli.methods.spatial.guided import Timeline, fit_models, guide_by_timeline
from bss_cli.methods.spatial.tracks import Guide, Track, quarter_hop_framing
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.doubts import find_doubts, positions_of
from bss_cli.scene.scene import Scene
from bss_cli.scene.timeline import timeline_of

_AUDIBLE_RATE = 48_000
"""The model runs at no more than about this sample rate. Any ultrasound is divided among the tracks
by simple gains."""
_MODEL_NUMBERS = 30_000_000
"""The maximum number of values in all spatial covariances together, which limits memory use."""
_POOR_DB = 5
"""If a track's SI-SDR on test mixtures of overlapping speech is below this, other people's words
are intelligible in that track."""


@dataclass(frozen=True)
class ConversationModel:
    """The spatial covariances of each talker position and noise state, and when each is active."""

    NAME: ClassVar[str] = "conversation"
    wiener: Wiener
    model: FullRank  # includes the background noise at its quietest
    # The covariance and variance of each louder state of the background noise.
    louder_noises: list[tuple[Array, Array]]
    timeline: Timeline
    updates: int  # iterations of the variance update, in frames where people overlap

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture."""
        return self.wiener.renderer(self._guide(mixture), mixture)

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images."""
        return self.wiener.imager(self._guide(mixture), mixture)

    def _guide(self, mixture: Recording) -> Guide:
        wiener, timeline = self.wiener, self.timeline
        heard = at_rate(
            as_heard(mixture, wiener.used, wiener.deviations, timeline.gaps), wiener.rate
        )
        models = [self.model, *(self.model.with_noise(*noise) for noise in self.louder_noises)]
        return guide_by_timeline(heard, models, timeline, wiener.framing, self.updates)


@dataclass(frozen=True)
class Settings:
    """The settings that the planning step has chosen for this engine."""

    microphones: list[int]  # the microphone that each person's track is scaled to
    room_tone: float  # the gain of the steady noise in each track
    frame_seconds: float
    updates: int  # iterations of the variance update, in frames where people overlap


def fit(
    scene: Scene, talk: Diarization, sources: int, settings: Settings, validation: Validation
) -> Fit:
    """Fit the model, with one track for each of the `sources` people who speak most."""
    prepared, excerpt, microphones = scene.prepared, scene.excerpt, settings.microphones
    factor, gaps = speech_factor(excerpt.rate, _AUDIBLE_RATE), prepared.gaps
    rate = excerpt.rate // factor
    heard = as_heard(prepared.recording, prepared.channels.used, excerpt.deviations, gaps)
    framing = quarter_hop_framing(settings.frame_seconds, rate)
    timeline = timeline_of(talk, 2 * _MODEL_NUMBERS // (framing.size * heard.channels**2), gaps)
    with stage("covariances"):
        noisy = [decimated(x, factor) for x in _noisy_excerpts(prepared, excerpt, timeline.noises)]
        model, *louder = fit_models(watched(at_rate(heard, rate)), noisy, timeline, framing.frame)

    tracks = _tracks(timeline, microphones, sources, settings.room_tone)
    rest = _rest(timeline, talk.activity.powers, microphones[:sources])
    every = [*tracks, rest] if rest else tracks
    noises = [(one.covariances[-1].copy(), one.noise_variance) for one in louder]
    wiener = wiener_for(prepared, excerpt, rate, framing, every)
    fitted = ConversationModel(wiener, model, noises, timeline, settings.updates)
    separator = wire_up(prepared, fitted, [track.microphone for track in every], bool(rest))
    result = diagnosed("conversation", separator, prepared, excerpt, framing, rate)

    talkers, used, evidence = len(talk.people), prepared.channels.used, {}
    for riding in (step for step in prepared.history.steps if isinstance(step, Riding)):
        low, high = np.quantile(20 * np.log10(riding.gains[:, used]), [0.02, 0.98], axis=0)
        evidence["gain_riding_db"] = (high - low).round(1).tolist()
    tested = range(len(microphones[:sources]))
    people = replace(
        result.sources,
        turns=[*talk.turns, *[np.empty((0, 2))] * sources][:sources],
        labels=talk.labels,
        positions=[positions_of(talk, k) if k < talkers else [] for k in range(sources)],
        overlap_db=[validation.gains_db[k] if k in tested else None for k in range(sources)],
    )
    return replace(
        result,
        sources=people,
        evidence=evidence,
        learning=replace(result.learning, spans=np.array([[0, heard.length]])),
        notices=count_notices(talkers, sources) or result.notices,
        doubts=find_doubts(talk, sources),
        poor=[
            k for k in tested if (db := validation.separated_db[k]) is not None and db < _POOR_DB
        ],
        set_aside=[*talk.turns[sources:], talk.played_in],
        played_in=talk.played_in,
    )


def _tracks(
    timeline: Timeline, microphones: list[int], count: int, room_tone: float
) -> list[Track]:
    tracks = [
        Track(np.flatnonzero(timeline.owners == k).tolist(), m, room_tone)
        for k, m in enumerate(microphones[:count])
    ]
    return tracks + [Track([], microphones[0])] * (count - len(tracks))


def _rest(timeline: Timeline, powers: Array, microphones: list[int]) -> Track | None:
    """Return an extra output for the sound that belongs to no track, or None if none is needed.

    The output is scaled to the microphone where that sound is loudest. `powers` holds the
    microphones' powers over time (step, M). If all tracks share one microphone, no output is
    needed, because the residual is that microphone's signal minus the sum of the tracks.
    """
    others = np.flatnonzero(timeline.owners >= len(microphones))
    if len(set(microphones)) == 1 or not (len(others) or timeline.noises.any()):
        return None
    weights = timeline.presence[others].sum(axis=0) + 1e-6
    return Track(others.tolist(), int((weights @ powers).argmax()), room_tone=0, excess_noise=1)


def _noisy_excerpts(prepared: Prepared, excerpt: Excerpt, noises: Array) -> list[Array]:
    """Return an audio excerpt (sample, M) for each state of the background noise.

    `noises` labels each second of the recording with the index of its noise state.
    """
    if not noises.any():
        return [excerpt.audio]
    recording, excerpts = prepared.recording, []
    for state in range(noises.max() + 1):
        spans = np.minimum(runs(noises == state) * recording.rate, recording.length)
        spans = spans[np.argsort(spans[:, 0] - spans[:, 1], kind="stable")]
        sizes = spans[:, 1] - spans[:, 0]
        spans[:, 1] -= np.clip(np.cumsum(sizes) - len(excerpt.audio), 0, sizes)
        spans = np.sort(spans[spans[:, 1] > spans[:, 0]], axis=0)
        excerpts.append(
            read_spans(recording, spans, prepared.channels.used) / excerpt.deviations.astype("f")
        )
    return excerpts
