"""The engine of a still scene: one matrix of FIR filters."""

from dataclasses import dataclass, replace
from functools import reduce

from bss_cli.core import limits
from bss_cli.core.dsp import fir
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.filters import Filters
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Imager, Model, Render, Varying, Wiring, fitted_to, separator_for
from bss_cli.layout.prepared import Prepared
from bss_cli.mend.cut import Cut
from bss_cli.mend.steps import Front
from bss_cli.methods.scaling.images import image_filters
from bss_cli.plan.advice import advise
from bss_cli.scene.scene import Scene


@dataclass(frozen=True)
class Fitted:
    """Fixed filters as the engine of a separator that varies in its other parts."""

    filters: Filters

    def renderer(self, mixture: Recording) -> Render:
        """What separates this mixture, and any other."""
        return self.filters.stream

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """What gives its images."""
        heard = pick_channels(mixture, used)
        filters = image_filters(self.filters.taps[:, used], heard, microphones)
        return lambda output: fir.stream(filters(output), heard.blocks())


def fit(scene: Scene, sources: int | None) -> Fit:
    """Filters for this many sources, or for one per channel."""
    demixed, recipe = scene.demixed(sources, None), scene.request.recipe
    notices = demixed.notices
    if recipe.stft.frame_ms == "auto" and not recipe.is_adaptive:
        notices = notices + advise(demixed, sources is not None)
    fitted = fit_of(demixed.filters, scene.prepared, demixed.microphones, demixed.learning)
    return replace(fitted, evidence={"kind": "fixed"}, notices=notices)


def fit_of(filters: Filters, prepared: Prepared, microphones: list[int], learning: Learning) -> Fit:
    """A fit whose separator is one matrix of filters, unless a step in front of them varies."""
    wired = fitted_to(prepared, Fitted(filters), microphones)
    fit = Fit(wired, PerSource(wired.model.wiring.microphones), learning, {}, [])
    steps = [step for step in prepared.history.steps if not isinstance(step, Cut)]
    fronts = [step.filters.taps for step in reversed(steps) if isinstance(step, Front)]
    if len(fronts) < len(steps):
        return fit
    taps = reduce(lambda taps, front: fir.cascade(front, taps, limits.TAPS), fronts, filters.taps)
    return replace(fit, separator=replace(filters, taps=taps), in_steps=wired.model)


def as_varying(filters: Filters, mixture: Recording, microphones: list[int]) -> Varying:
    """Filters as a model, to which more can be wired."""
    wiring = Wiring([], microphones, [[k] for k in range(filters.sources)], [])
    return separator_for(Model(Fitted(filters), wiring), mixture)
