"""The engine for sources that keep still: one matrix of FIR filters."""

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
    """Fixed filters as a model, for a separator whose other parts vary with time."""

    NAME: ClassVar[str] = "fixed"
    filters: Filters

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture, and any other."""
        return self.filters.stream

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images."""
        heard = pick_channels(mixture, used)
        filters = image_filters(self.filters.taps[:, used], heard, microphones)
        return lambda output: fir.stream(filters(output), heard.blocks())


def fit(prepared: Prepared, demixed: Demixed) -> Fit:
    """The fit of the filters that ICA has found."""
    result = fit_of(demixed.filters, prepared, demixed.microphones, demixed.learning)
    return replace(result, notices=demixed.notices)


def fit_of(filters: Filters, prepared: Prepared, microphones: list[int], learning: Learning) -> Fit:
    """A fit whose separator is one matrix of filters, unless a step in front of them varies."""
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
    """Filters as a model, to which more can be wired. The outputs are scaled to `channels`."""
    wiring = Wiring([], channels, [[k] for k in range(filters.sources)], [])
    return separator_for(Model(FixedModel(filters), wiring), mixture)
