"""Steps in front of an engine. Each changes its input, and may undo that in its outputs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.filters import Filters
from bss_cli.core.separator import outputs
from bss_cli.mend.apply import given_back, repaired
from bss_cli.mend.cut import Cut
from bss_cli.mend.echo import Echoes
from bss_cli.mend.repair import Repair


@dataclass(frozen=True)
class Front:
    """Fixed filters from all channels to all channels, such as those against reverberation."""

    filters: Filters

    def before(self, recording: Recording) -> Recording:
        """The filtered recording."""
        return outputs(self.filters, recording)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """What the filters removed stays out."""
        return tracks


@dataclass(frozen=True)
class Riding:
    """The gain of each of a recording's channels over time."""

    samples: Array  # (knot,)
    gains: Array  # (knot, channel)

    def before(self, recording: Recording) -> Recording:
        """The recording without these gains."""
        return with_gains(recording, self.samples, 1 / self.gains)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Tracks with the gains of their microphones (track,)."""
        return with_gains(tracks, self.samples, self.gains[:, microphones])


@dataclass(frozen=True)
class OwnFaults:
    """Gain steps and slips that a track keeps, so that it can replace its microphone in an edit."""

    repairs: list[Repair]

    def before(self, recording: Recording) -> Recording:
        """The recording without these faults."""
        return repaired(recording, self.repairs)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Tracks with the faults of their microphones (track,)."""
        return given_back(tracks, microphones, self.repairs)


Step: TypeAlias = Front | Echoes | Cut | Riding | OwnFaults


def through(steps: Iterable[Step], recording: Recording) -> Recording:
    """The recording as an engine behind these steps gets it."""
    return reduce(lambda audio, step: step.before(audio), steps, recording)
