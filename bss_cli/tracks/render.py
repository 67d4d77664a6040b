"""Running a separator over the whole recording."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side
from bss_cli.core.dsp.levels import Levels, measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import Model, Varying
from bss_cli.layout.prepared import History
from bss_cli.mend.apply import can_be_given_back, repaired
from bss_cli.mend.steps import OwnFaults
from bss_cli.recipe.model import Recipe


@dataclass
class Tracks:
    """Separated audio, and what gives it."""

    separator: Filters | Varying
    mixture: Recording  # the input, with its repairs
    audio: Recording  # the sources, and then any rest
    levels: Levels  # of the sources; its peak covers the rest and any music too
    model: Model | None = None  # for source images; None if stored filters were applied


@dataclass(frozen=True)
class Rendered:
    """A fit's tracks, still in the engine's order."""

    separator: Filters | Varying
    history: History
    audio: Recording  # the sources, and then any rest
    levels: Levels  # of all of these
    has_remainder: bool  # whether the rest is one channel minus the sources


def render(fit: Fit, history: History, recipe: Recipe) -> Rendered:
    """Make one pass over the recording, which shows how loud each track is."""
    separator, history = _with_own_faults(fit, history)
    channel = remainder_channel(fit.sources.channels) if recipe.is_adaptive else None
    audio = spooled(sources_and_rest(separator, history.mended, channel))
    return Rendered(separator, history, audio, _levels(audio, audio.channels), channel is not None)


def apply_stored(filters: Filters, mixture: Recording) -> Tracks:
    """The tracks of `bss apply`."""
    audio = spooled(outputs(filters, mixture))
    return Tracks(filters, mixture, audio, _levels(audio, filters.sources))


def remainder_channel(channels: list[int]) -> int | None:
    """The channel to which all sources are scaled, if there is one. Only then do they add up."""
    return channels[0] if len(set(channels)) == 1 else None


def sources_and_rest(
    separator: Filters | Varying, mixture: Recording, channel: int | None, gain: float = 1.0
) -> Recording:
    """The separator's outputs, followed by any rest.

    The rest is the `channel` minus the sources. Without a channel, it is the engine's output for
    sound that belongs to no one, if there is one. `gain` is one that the separator already has.
    """
    if channel is not None:
        return with_remainder(outputs(separator, mixture), mixture, channel, gain)
    whole = separator.with_rest if isinstance(separator, Varying) else None
    return outputs(whole or separator, mixture)


def with_remainder(
    sources: Recording, mixture: Recording, channel: int, gain: float = 1.0
) -> Recording:
    """The sources, followed by one channel of the mixture minus their sum."""

    def subtracted(block: Array) -> Array:
        block[:, -1] = block[:, -1] * np.float32(gain) - sum(block.T[:-1])
        return block

    both = side_by_side([sources, pick_channels(mixture, [channel])])
    return remixed(both, both.channels, subtracted)


@stage("levels")
def _levels(tracks: Recording, sources: int) -> Levels:
    return measure_levels(watched(tracks), sources)


def _with_own_faults(fit: Fit, history: History) -> tuple[Filters | Varying, History]:
    """Let tracks at microphones of their own keep those microphones' gain steps and slips."""
    own = list(filter(can_be_given_back, history.repairs))
    are_apart = len(set(fit.sources.channels)) > 1
    if not (own and are_apart and isinstance(fit.separator, Varying)):
        return fit.separator, history
    repairs = [replace(one, given_back=one in own) for one in history.repairs]
    history = replace(history, repairs=repairs, mended=repaired(history.raw, repairs))
    return fit.separator.behind(OwnFaults(own), history.mended), history
