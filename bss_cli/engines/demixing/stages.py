"""Builds the stages of frequency-domain separation, each bound to only the settings it needs."""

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
from bss_cli.scene.microphones import choose_microphones, levels_db

_CONVERGED = 0.01
"""A bin has not converged if its last update was larger than this."""


@dataclass(frozen=True)
class Stages:
    """The processing stages of one recipe, as functions with their settings already bound.

    The stages from `ica` to `design` exchange demixing matrices (bin, N, N) for the whitened data.
    """

    whiten: Callable[..., Mixture]  # computes the whitened STFT for a given framing
    ica: Callable[[Mixture], Estimate]
    align: Callable[[Mixture, Array], Array]
    refine: Callable[[Mixture, Array], Array] | None
    design: Callable[[Mixture, Array], Array]  # gives filters (N, M, tap)
    polish: Callable[[Array, int, int, bool], Array] | None
    """Reduces the leakage that finished filters leave. Its arguments are the filters, the length of
    the correction filters, a multiplier for the iteration count, and whether to run one round
    fewer."""
    microphones: list[int]  # the microphone that each output is scaled to


def bind_stages(
    recipe: Recipe,
    excerpt: Excerpt,
    microphones: list[int],
    reference: int,
    positions: Array | None,
    images: Array | None,
) -> Stages:
    """Build the recipe's stages for an excerpt.

    The true source `images` are passed only to a permutation method that asks for them.
    """
    audio, rate, taper = excerpt.audio, excerpt.rate, recipe.stft.taper

    def align(mixture: Mixture, demixing: Array) -> Array:
        matrices = Matrices(mixture, demixing, reference)
        known = {"matrices": matrices, "positions": positions, "images": images}
        return permute(demixing, permutation.align(matrices.activity, recipe.permutation, **known))

    def design(mixture: Mixture, demixing: Array) -> Array:
        scale = scaling.METHODS[recipe.scaling.method].run
        # ICA's output order is arbitrary, so match each output to the microphone where it is loud.
        if len(set(microphones)) > 1:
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
    """The result of ICA at one frame length, after permutation alignment."""

    mixture: Mixture  # without its STFT frames, to save memory
    demixing: Array
    unconverged: float  # the share of bins in which ICA did not converge


def align_at(stages: Stages, framing: Framing) -> Aligned:
    """Run ICA from scratch at one framing, then align and refine the result."""
    mixture = stages.whiten(framing)
    estimate = stages.ica(mixture)
    demixing = _refined(stages, mixture, stages.align(mixture, estimate.demixing))
    bare = replace(mixture, whitened=mixture.whitened[..., :0].copy())
    return Aligned(bare, demixing, float(np.mean(estimate.change > _CONVERGED)))


def output_microphones(
    aligned: Aligned, excerpt: Excerpt, reference: int, rule: int | str
) -> list[int]:
    """Choose the microphone that each output is scaled to, by the recipe's `microphone_rule`."""
    levels = source_levels(aligned.mixture, aligned.demixing, excerpt.deviations)
    return choose_microphones(levels, reference, rule)[0]


def source_levels(mixture: Mixture, demixing: Array, deviations: Array) -> Array:
    """Return each output's level (N, M) in dB at the microphones.

    The channels were normalised by their standard `deviations`, which is undone here.
    """
    mixing = mixture.mixing(demixing) * deviations[:, None]
    return levels_db(power(mixing).transpose(2, 0, 1), mixture.rate)


def continue_at(stages: Stages, framing: Framing, filters: Array) -> Array:
    """Refine filters (N, M, tap) at another frame length, without running ICA again."""
    mixture = stages.whiten(framing, any_axes=True)
    return stages.design(mixture, _continued(stages, mixture, filters))


def realign_at(stages: Stages, framing: Framing, filters: Array, least: float) -> Array | None:
    """Repeat the permutation alignment on existing filters, and return the new filters.

    Return None if the alignment changes less than the fraction `least` of the spectrum.
    """
    mixture = stages.whiten(framing, any_axes=True)
    before = _continued(stages, mixture, filters)
    after = stages.align(mixture, before)
    # The aligner may apply one permutation to all bins, which does not count as a change.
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
