"""The engine for sources that do not move: one matrix of FIR filters."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

from bss_cli.core import limits
from bss_cli.core.dsp import fir
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.filters import Filters
from bss_cli.engines.demixing.learn import Demixed
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Imager, Model, Render, Varying, Wiring, separator_for, wire_up
from bss_cli.layout.prepared import Prepared
from bss_cli.mend.cut import Cut
from bss_cli.mend.steps import Front
from bss_cli.methods.scaling.images import image_filters


@dataclass(frozen=True)
class FixedModel:
    """Wraps fixed filters as an engine model, so they can be combined with time-varying steps."""

    NAME: ClassVar[str] = "fixed"
    filters: Filters

    def renderer(self, mixture: Recording) -> Render:
        """Return the separating function, which does not depend on the mixture."""
        return self.filters.stream

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images."""
        heard = pick_channels(mixture, used)
        filters = image_filters(self.filters.taps[:, used], heard, microphones)
        return lambda output: fir.stream(filters(output), heard.blocks())


def fit(prepared: Prepared, demixed: Demixed) -> Fit:
    """Wrap the filters that ICA has found in a `Fit`."""
    result = fit_of(demixed.filters, prepared, demixed.microphones, demixed.learning)
    return replace(result, notices=demixed.notices)


def fit_of(filters: Filters, prepared: Prepared, microphones: list[int], learning: Learning) -> Fit:
    """Build a `Fit` from fixed filters, merging the preprocessing steps into them if possible.

    If any step is not a fixed filter itself, the separator is a `Varying` instead.
    """
    wired = wire_up(prepared, FixedModel(filters), microphones)
    fit = Fit("fixed", wired, PerSource(wired.model.wiring.channels), learning)
    steps = [
        step for step in prepared.history.steps if not isinstance(step, Cut) or step.removes_sound
    ]
    fronts = [step.filters.taps for step in reversed(steps) if isinstance(step, Front)]
    if len(fronts) < len(steps):
        return fit
    taps = reduce(lambda taps, front: fir.cascade(front, taps, limits.TAPS), fronts, filters.taps)
    return replace(fit, separator=replace(filters, taps=taps), filters_as_model=wired.model)


def as_varying(filters: Filters, mixture: Recording, channels: list[int]) -> Varying:
    """Wrap fixed filters as a `Varying`, so that steps and outputs can be added to them.

    `channels` are the recording's channels to which the outputs are scaled.
    """
    wiring = Wiring([], channels, [[k] for k in range(filters.sources)], [])
    return separator_for(Model(FixedModel(filters), wiring), mixture)
