"""Detects and estimates time-varying channel gains, as from faders or automatic gain control."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.layout.prepared import Prepared
from bss_cli.mend.steps import Riding
from bss_cli.methods.spatial.riding import (
    RATE,
    Balances,
    fit_gains,
    learn_signatures,
    measure_balances,
)
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.timeline import timeline_of

_MOST_CLASSES = 16


@dataclass(frozen=True)
class GainEvidence:
    """The level differences between microphones, measured over time for each talker position."""

    balances: Balances
    dryness: Array  # (class, M), the levels to expect at equal gains

    @stage("gains")
    def riding(self, prepared: Prepared) -> Riding:
        """Estimate the time-varying channel gains that explain the measured level differences."""
        recording, used = prepared.recording, prepared.channels.used
        samples, own = fit_gains(
            pick_channels(recording, used), self.dryness.argmax(axis=1), self.balances, self.dryness
        )
        gains = np.ones((len(samples), recording.channels))
        gains[:, used] = own
        return Riding(samples, gains)


@stage("gains")
def measure_gains(speech_band: Recording, talk: Diarization, gaps: Array) -> GainEvidence:
    """Measure each position's level differences over time, in two passes over the recording."""
    mixture = watched(spooled(at_rate(speech_band, RATE)))
    timeline = timeline_of(talk, _MOST_CLASSES, gaps)
    dryness = talk.dryness_db[timeline.owners[timeline.owners < timeline.people]]
    signatures = learn_signatures(mixture, timeline, dryness.argmax(axis=1))
    return GainEvidence(measure_balances(mixture, timeline, signatures), dryness)
