"""Running a separator over the whole recording."""

from dataclasses import dataclass, replace

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import Levels, measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.engines.fit import Fit
from bss_cli.engines.fixed import FixedModel
from bss_cli.engines.model import Model, Varying
from bss_cli.engines.rest import remainder_channel, sources_and_rest
from bss_cli.layout.prepared import History, Prepared
from bss_cli.mend.apply import can_be_given_back, repaired
from bss_cli.mend.steps import OwnFaults
from bss_cli.recipe.model import Recipe


@dataclass
class Tracks:
    """The separated audio, with the separator and the input that produce it."""

    separator: Filters | Varying
    mixture: Recording  # the input, with its repairs
    audio: Recording  # one channel per source, then the residual if there is one
    levels: Levels  # the sources' levels; `peak` also covers the residual and the music
    model: Model | None = None  # for source images; None if stored filters were applied


@dataclass(frozen=True)
class Rendered:
    """A fit's tracks, still in the engine's order."""

    separator: Filters | Varying
    history: History
    audio: Recording  # one channel per source, then the residual if there is one
    levels: Levels  # of every channel of `audio`
    has_remainder: bool  # whether the residual is one input channel minus the sum of the sources


def render(fit: Fit, prepared: Prepared, recipe: Recipe) -> Rendered:
    """Run the separator over the whole recording once, and measure each track's level."""
    separator, history = _with_own_faults(fit, prepared)
    channel = remainder_of(fit, prepared, recipe)
    audio = spooled(sources_and_rest(separator, history.mended, channel))
    return Rendered(separator, history, audio, _levels(audio, audio.channels), channel is not None)


def remainder_of(fit: Fit, prepared: Prepared, recipe: Recipe) -> int | None:
    """Return the input channel from which to subtract the sources to get the residual, or None.

    A remote guest's track is their whole channel, so it leaves no residual.
    """
    channels = prepared.channels
    is_guest = len(channels.origins) == 1 and isinstance(fit.model.fitted, FixedModel)
    has_one = recipe.is_adaptive and len(channels.groups) == 1 and not is_guest
    return remainder_channel(fit.sources.channels) if has_one else None


def apply_stored(filters: Filters, mixture: Recording) -> Tracks:
    """Apply stored filters to a recording, for `bss apply`."""
    audio = spooled(outputs(filters, mixture))
    return Tracks(filters, mixture, audio, _levels(audio, filters.sources))


@stage("levels")
def _levels(tracks: Recording, sources: int) -> Levels:
    return measure_levels(watched(tracks), sources)


def _with_own_faults(fit: Fit, prepared: Prepared) -> tuple[Filters | Varying, History]:
    """Put the recording's level jumps and timing slips back into the separated tracks.

    This applies only in rooms whose tracks are scaled to different microphones. Separation still
    uses the repaired signal, but each track then matches its microphone's original recording.
    """
    history, at = prepared.history, set(fit.sources.channels)
    apart = [c for room in prepared.channels.groups if len(at & set(room)) > 1 for c in room]
    own = [one for one in history.repairs if can_be_given_back(one) and one.channel in apart]
    if not (own and isinstance(fit.separator, Varying)):
        return fit.separator, history
    repairs = [replace(one, given_back=one in own) for one in history.repairs]
    history = replace(history, repairs=repairs, mended=repaired(history.raw, repairs))
    return fit.separator.behind(OwnFaults(own), history.mended), history
