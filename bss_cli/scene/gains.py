"""A conversation whose channels ride their gains is separated at even ones."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.analysis.microphones import CLOSE_DB, closeness_db
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.progress import stage, watched
from bss_cli.core.spool import spooled
from bss_cli.frontend.prepare import Prepared
from bss_cli.frontend.survey import survey
from bss_cli.methods.spatial.riding import RATE, fit_gains, learn_signatures, measure_balances
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.timeline import timeline_of
from bss_cli.tracks.separation import Learned, around

_SWING_DB = 5
"""A talker's level difference between two microphones swings by less than this if only the head
turns."""
_HIDDEN = 2.5
"""At steady gains, the closeness judged by dryness is less than this many times the closeness
judged by levels."""
_MOST_CLASSES = 16


@dataclass(frozen=True)
class Riding:
    """The gain of each of a recording's channels over time."""

    samples: Array  # (knot,)
    gains: Array  # (knot, channel)

    def even(self, recording: Recording) -> Recording:
        """The recording without these gains."""
        return with_gains(recording, self.samples, 1 / self.gains)

    def restore(self, tracks: Recording, microphones: Array) -> Recording:
        """Tracks with the gains of their microphones."""
        return with_gains(tracks, self.samples, self.gains[:, microphones])


@stage("gains")
def find_riding(prepared: Prepared, speech: Recording, found: Diarization) -> Riding | None:
    """The gains, if a talker's balance swings, or if levels hide that microphones are close."""
    if len(found.people) < 2:
        return None
    mixture = watched(spooled(at_rate(speech, RATE)))
    timeline = timeline_of(found, _MOST_CLASSES, prepared.gaps)
    dryness = found.dryness_db[timeline.owners[timeline.owners < timeline.people]]
    known = learn_signatures(mixture, timeline, dryness.argmax(axis=1))
    balances = measure_balances(mixture, timeline, known)
    closeness = closeness_db(found.dryness_db)
    is_hidden = closeness > max(CLOSE_DB, _HIDDEN * closeness_db(found.levels_db))
    if balances.swing_db < _SWING_DB and not is_hidden:
        return None
    samples, own = fit_gains(
        pick_channels(prepared.recording, prepared.channels.used), known.anchors, balances, dryness
    )
    gains = np.ones((len(samples), prepared.recording.channels))
    gains[:, prepared.channels.used] = own
    return Riding(samples, gains)


def evened(prepared: Prepared, riding: Riding) -> Prepared:
    """The recording to learn from."""
    recording = spooled(riding.even(prepared.recording))
    return replace(
        prepared, recording=recording, survey=replace(survey(recording), gaps=prepared.survey.gaps)
    )


def with_riding(learned: Learned, riding: Riding, used: list[int]) -> Learned:
    """What was learned at even gains, for the recording as it is."""
    spread = np.ptp(np.quantile(20 * np.log10(riding.gains[:, used]), [0.02, 0.98], axis=0), axis=0)
    learned = around(learned, used, riding.even, riding.restore)
    return replace(learned, choice=learned.choice | {"gain_riding_db": spread.round(1).tolist()})
