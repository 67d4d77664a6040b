"""The engine of a still scene: one matrix of FIR filters."""

from dataclasses import replace

from bss_cli.analysis.movement import Movement
from bss_cli.core import limits
from bss_cli.core.dsp import fir
from bss_cli.frontend.steps import Front
from bss_cli.models.advice import advise
from bss_cli.models.fit import Fit, PerSource
from bss_cli.scene.scene import Scene


def fit(scene: Scene, sources: int | None, give_up: Movement | None = None) -> Fit:
    """Filters for this many sources, or for one per channel. They include any filters in front."""
    demixed, recipe = scene.demixed(sources, give_up), scene.request.recipe
    taps, notices = demixed.filters.taps, demixed.notices
    for step in reversed(scene.prepared.history.steps):
        assert isinstance(step, Front), "only filters can become part of filters"
        taps = fir.cascade(step.filters.taps, taps, limits.TAPS)
    if recipe.stft.frame_ms == "auto" and not recipe.is_adaptive:
        notices = notices + advise(demixed, scene.reference, sources is not None)
    microphones = [scene.prepared.channels.used[m] for m in demixed.microphones]
    filters = replace(demixed.filters, taps=taps)
    return Fit(filters, PerSource(microphones), demixed.learning, {"kind": "fixed"}, notices)
