"""The stages of frequency-domain separation, each bound to the little that it needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.assignment import best_permutations, permute
from bss_cli.core.dsp.mixture import Mixture, whiten
from bss_cli.core.dsp.stft import Framing, power
from bss_cli.core.progress import stage
from bss_cli.layout.excerpt import Excerpt
from bss_cli.methods import ica, permutation, scaling
from bss_cli.methods.ica.estimate import Estimate
from bss_cli.methods.permutation.matrices import Matrices
from bss_cli.methods.refinement.polish import polish
from bss_cli.methods.refinement.refine import refine
from bss_cli.recipe.model import Recipe
from bss_cli.scene.microphones import levels_db

_CONVERGED = 0.01
"""A bin whose last update was larger has not converged."""


@dataclass(frozen=True)
class Stages:
    """Between `ica` and `design` travel demixing matrices (bin, N, N) on the whitened data."""

    whiten: Callable[..., Mixture]  # takes a framing, and perhaps `any_axes`
    ica: Callable[[Mixture], Estimate]
    align: Callable[[Mixture, Array], Array]
    refine: Callable[[Mixture, Array], Array] | None
    design: Callable[[Mixture, Array], Array]  # gives filters (N, M, tap)
    polish: Callable[[Array, int, int, bool], Array] | None
    """Takes filters, the length of their corrections, how many passes' steps to make in a round,
    and whether to leave the last round out."""
    microphones: list[int]  # where each output is heard


def bind_stages(
    recipe: Recipe,
    excerpt: Excerpt,
    microphones: list[int],
    reference: int,
    positions: Array | None,
    images: Array | None,
) -> Stages:
    """The recipe's stages for one excerpt. Only an aligner that asks for them sees the images."""
    audio, rate, taper = excerpt.audio, excerpt.rate, recipe.stft.taper

    def align(mixture: Mixture, demixing: Array) -> Array:
        matrices = Matrices(mixture, demixing, reference)
        known = {"matrices": matrices, "positions": positions, "images": images}
        return permute(demixing, permutation.align(matrices.activity, recipe.permutation, **known))

    def design(mixture: Mixture, demixing: Array) -> Array:
        scale = scaling.METHODS[recipe.scaling.method].run
        if len(set(microphones)) > 1:  # each run of ICA has its outputs in an order of its own
            levels = source_levels(mixture, demixing, excerpt.deviations)
            demixing = demixing[:, best_permutations(levels[:, microphones].T)]
        return fir.design(scale(mixture, demixing, microphones), taper)

    def polished(filters: Array, span: int, passes: int, is_brief: bool) -> Array:
        whole = recipe.polish
        assert whole
        own = {"iterations": passes * whole.iterations, "rounds": max(whole.rounds - is_brief, 1)}
        return polish(audio, rate, filters, span, whole.model_copy(update=own), taper, microphones)

    refined = stage("refine")(partial(refine, settings=recipe.refine)) if recipe.refine else None
    return Stages(
        whiten=stage("stft")(partial(whiten, audio, rate, sources=len(microphones))),
        ica=stage("ica")(partial(ica.separate_bins, settings=recipe.ica)),
        align=stage("permutation")(align),
        refine=refined,
        design=stage("filters")(design),
        polish=stage("polish")(polished) if recipe.polish else None,
        microphones=microphones,
    )


@dataclass(frozen=True)
class Aligned:
    """ICA's result at one frame length, in one permutation."""

    mixture: Mixture  # without its frames, which are large
    demixing: Array
    unconverged: float  # the share of bins in which ICA did not converge


def align_at(stages: Stages, framing: Framing) -> Aligned:
    """Separate from scratch."""
    mixture = stages.whiten(framing)
    estimate = stages.ica(mixture)
    demixing = _refined(stages, mixture, stages.align(mixture, estimate.demixing))
    bare = replace(mixture, whitened=mixture.whitened[..., :0].copy())
    return Aligned(bare, demixing, float(np.mean(estimate.change > _CONVERGED)))


def source_levels(mixture: Mixture, demixing: Array, deviations: Array) -> Array:
    """Each output's level (N, M) at the microphones, which were divided by `deviations`."""
    mixing = mixture.mixing(demixing) * deviations[:, None]
    return levels_db(power(mixing).transpose(2, 0, 1), mixture.rate)


def continue_at(stages: Stages, framing: Framing, filters: Array) -> Array:
    """Filters (N, M, tap) at another frame length, refined from earlier ones instead of by ICA."""
    mixture = stages.whiten(framing, any_axes=True)
    return stages.design(mixture, _continued(stages, mixture, filters))


def realign_at(stages: Stages, framing: Framing, filters: Array, least: float) -> Array | None:
    """Filters aligned anew; None if that moves less than the `least` share of the spectrum."""
    mixture = stages.whiten(framing, any_axes=True)
    before = _continued(stages, mixture, filters)
    after = stages.align(mixture, before)
    # The aligner may also rename all sources, which changes nothing.
    origins = (after[:, :, None] == before[:, None]).all(axis=3).argmax(axis=2)
    magnitudes = np.sqrt(power(mixture.dewhitening).sum(axis=(1, 2)))
    kept = np.bincount(np.unique(origins, axis=0, return_inverse=True)[1], magnitudes).max()
    if 1 - kept / magnitudes.sum() < least:
        return None
    return stages.design(mixture, _refined(stages, mixture, after))


def _continued(stages: Stages, mixture: Mixture, filters: Array) -> Array:
    demixing = mixture.on_whitened(fir.response(filters, mixture.framing.size))
    return _refined(stages, mixture, demixing)


def _refined(stages: Stages, mixture: Mixture, demixing: Array) -> Array:
    return stages.refine(mixture, demixing) if stages.refine else demixing
