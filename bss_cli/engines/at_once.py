"""The engine for sources that may all be active at once: a full-rank model with source tracking."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import ClassVar

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage
from bss_cli.core.spool import spooled
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import Imager, Render, wire_up
from bss_cli.engines.spatial import Wiener, count_notices, diagnosed, microphones_for, wiener_for
from bss_cli.layout.channels import Channels
from bss_cli.layout.excerpt import like_excerpt, read_excerpt
from bss_cli.mend.steps import Front
from bss_cli.methods.scaling.images import inverse_filters
from bss_cli.methods.spatial.crowd import fit_crowd, guide_by_tracking, rough_sources
from bss_cli.methods.spatial.full_rank import FullRank
from bss_cli.methods.spatial.tracks import Guide, Track, quarter_hop_framing
from bss_cli.scene.scene import Scene

_TREBLE_SHARE = 0.03
"""The model omits the highest frequencies, which hold at most this fraction of the power. The
omitted band is divided among the tracks by simple gains."""
_SPREAD_SECONDS = (2.0, 1.0)
"""Tracking runs two EM steps, which smooth the spatial covariances over these times. The longer
smoothing finds each source, and the shorter smoothing follows its movement."""


@dataclass(frozen=True)
class TrackingModel:
    """A model for moving sources.

    It holds each source position's spatial covariances, averaged over the whole recording. Tracking
    starts from these averages.
    """

    NAME: ClassVar[str] = "at_once"
    wiener: Wiener
    model: FullRank
    # The number of components of `model` that are source positions. A further component models
    # steady noise.
    positions: int
    spread_seconds: tuple[float, ...]  # smoothing times for tracking; empty if no source moves
    front: Array | None = None  # optional FIR filters (M, M, tap) that precede the model

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture."""
        return self.wiener.renderer(self._guide(mixture), mixture)

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images."""
        imager = self.wiener.imager(self._guide(mixture), mixture)
        if self.front is None:
            return imager
        back = inverse_filters(self.front)
        return lambda output: fir.stream(back, imager(output))

    def _guide(self, mixture: Recording) -> Guide:
        wiener = self.wiener
        heard = spooled(at_rate(like_excerpt(mixture, wiener.used, wiener.deviations), wiener.rate))
        tracking = self.positions, self.spread_seconds
        return guide_by_tracking(heard, self.model, wiener.framing, *tracking)


def fit(
    scene: Scene, sources: int, frame_seconds: float, rule: int | str, ica: Filters | None
) -> Fit:
    """Fit the model, initialising each source position from its inter-microphone delays.

    `rule` chooses the microphone that each source is scaled to. If the fixed filters `ica` are
    given, the model is fitted to their outputs. Those filters cancel the long reverberation at low
    frequencies, where movement matters little.
    """
    prepared, excerpt, front = scene.prepared, scene.excerpt, None
    positions = scene.crowd.positions(sources, excerpt)
    delays = np.array([arrival.delays for own in positions for arrival in own])
    with stage("covariances"):
        factor = excerpt.spare_factor(_TREBLE_SHARE)
        low = excerpt.narrowed(factor)
        framing = quarter_hop_framing(frame_seconds, low.rate)
        rough = rough_sources(low.audio, low.rate, delays)
        if ica:
            step, used = _beside_reference(ica, prepared.channels), prepared.channels.used
            prepared, front = prepared.behind(step), step.filters.taps[np.ix_(used, used)]
            excerpt = read_excerpt(prepared.recording, prepared.survey, excerpt.spans, used)
            low = excerpt.narrowed(factor)
        model = fit_crowd(low.audio, low.rate, rough, len(delays), framing)
    microphones = [scene.reference] * len(delays)
    if not ica:
        microphones = microphones_for(model.source_powers(), scene.reference, low, rule)
    ends = list(accumulate(map(len, positions), initial=0))
    tracks = [Track(range(first, last), microphones[first]) for first, last in pairwise(ends)]
    tracks += [Track([], microphones[0])] * (sources - len(tracks))

    wiener = wiener_for(prepared, excerpt, low.rate, framing, tracks)
    fitted = TrackingModel(wiener, model, len(delays), _SPREAD_SECONDS, front)
    separator = wire_up(prepared, fitted, [track.microphone for track in tracks])
    result = diagnosed("full-rank", separator, prepared, excerpt, framing, low.rate)
    return replace(result, notices=count_notices(len(positions), sources) or result.notices)


def _beside_reference(fixed: Filters, channels: Channels) -> Front:
    """Build a preprocessing step that replaces the used channels by the outputs of `fixed`.

    The reference channel is the exception: it passes through unchanged.
    """
    _, count, taps = fixed.taps.shape
    front = np.zeros((count, count, taps), np.float32)
    front[channels.used] = fixed.taps
    reference = channels.used[channels.reference]
    front[reference] = 0
    front[reference, reference, taps // 2] = 1
    return Front(Filters(front, fixed.rate))
