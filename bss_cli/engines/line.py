"""The engine for a room with one microphone, such as a remote guest's line.

One person gets the channel unchanged. Several people each get it around their own turns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.turns import seconds_from_turns
from bss_cli.engines import microphones
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.engines.model import Imager, Render, wire_up
from bss_cli.engines.spatial import count_notices
from bss_cli.layout.prepared import Prepared
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.doubts import find_doubts, positions_of

_FADE_SECONDS = 0.05


@dataclass(frozen=True)
class LineModel:
    """Each output is one channel times a gain, which changes in straight lines between knots."""

    NAME: ClassVar[str] = "line"
    channel: int
    samples: Array  # (knot,)
    gains: Array  # (knot, output)

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture, and any other."""
        return lambda recording: self._outputs(recording).blocks()

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images, which are the outputs themselves."""

        def image(output: int) -> Iterator[Array]:
            return pick_channels(self._outputs(mixture), [output]).blocks()

        return image

    def _outputs(self, recording: Recording) -> Recording:
        copies = pick_channels(recording, [self.channel] * self.gains.shape[1])
        return with_gains(copies, self.samples, self.gains)


def fit(prepared: Prepared, talk: Diarization, sources: int) -> Fit:
    """One track for each of the `sources` people who speak most. Any others go to the rest."""
    (channel,), recording, talkers = prepared.channels.used, prepared.recording, len(talk.people)
    times = np.arange(0, recording.length / recording.rate, _FADE_SECONDS)
    gains = np.zeros((len(times), max(sources, talkers)))
    distances = seconds_from_turns(talk.turns or [np.empty((0, 2))], times)
    gains[np.arange(len(times)), distances.argmin(axis=1)] = 1
    gains[:, : distances.shape[1]][distances == 0] = 1
    if has_rest := talkers > sources:
        gains = np.c_[gains[:, :sources], 1 - gains[:, :sources].max(axis=1)]
    changes = np.flatnonzero(np.diff(gains, axis=0).any(axis=1))
    knots = np.unique(np.r_[0, changes, changes + 1])
    fitted = LineModel(channel, times[knots] * recording.rate, gains[knots])

    people = PerSource(
        [channel] * sources,
        [*talk.turns, *[np.empty((0, 2))] * sources][:sources],
        talk.labels,
        [positions_of(talk, k) if k < talkers else [] for k in range(sources)],
    )
    learning = replace(microphones.fit(prepared).learning, spans=np.array([[0, recording.length]]))
    return Fit(
        "conversation" if talk.has_speech else "microphones",
        wire_up(prepared, fitted, [0] * gains.shape[1], has_rest),
        people,
        learning,
        count_notices(max(talkers, 1), sources),
        doubts=find_doubts(talk, sources),
    )
