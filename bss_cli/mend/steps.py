"""Preprocessing steps. `before` changes an engine's input, and `after` may undo the change."""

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
    """A matrix of fixed filters from all channels to all channels, as for dereverberation."""

    filters: Filters

    def before(self, recording: Recording) -> Recording:
        """Filter the recording."""
        return outputs(self.filters, recording)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Return the tracks unchanged, because the filtering is not undone."""
        return tracks


@dataclass(frozen=True)
class Riding:
    """A time-varying gain on each channel, as from someone riding the faders."""

    samples: Array  # (knot,)
    gains: Array  # (knot, channel)

    def before(self, recording: Recording) -> Recording:
        """Divide the recording by the gains."""
        return with_gains(recording, self.samples, 1 / self.gains)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Reapply the gains to the separated tracks. `microphones` gives each track's channel."""
        return with_gains(tracks, self.samples, self.gains[:, microphones])


@dataclass(frozen=True)
class OwnFaults:
    """A step that removes gain steps and slips before separation, and restores them afterwards.

    Each track then matches its microphone's recording, and can replace it in an audio editor.
    """

    repairs: list[Repair]

    def before(self, recording: Recording) -> Recording:
        """Remove the faults from the recording."""
        return repaired(recording, self.repairs)

    def after(self, tracks: Recording, microphones: Array) -> Recording:
        """Put the faults back into the tracks. `microphones` gives each track's input channel."""
        return given_back(tracks, microphones, self.repairs)


Step: TypeAlias = Front | Echoes | Cut | Riding | OwnFaults


def through(steps: Iterable[Step], recording: Recording) -> Recording:
    """Apply the steps in order, which gives the engine's input."""
    return reduce(lambda audio, step: step.before(audio), steps, recording)
