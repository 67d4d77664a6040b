"""Running a separator over the whole recording."""

from dataclasses import dataclass, replace

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.levels import Levels, measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import Model, Varying
from bss_cli.engines.rest import remainder_channel, sources_and_rest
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
