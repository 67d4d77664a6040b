"""Searches for filters over the full band, or separately in the speech band and the treble."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.threads import map_if_small
from bss_cli.engines.demixing.frames import framings
from bss_cli.engines.demixing.search import Found, brief_search, search
from bss_cli.engines.demixing.stages import Stages, align_at, bind_stages, output_microphones
from bss_cli.engines.demixing.treble import find_treble, joined, matched
from bss_cli.engines.movement import Movement, moves_beyond
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.prepared import Prepared
from bss_cli.recipe.model import Recipe, Stft


@dataclass(frozen=True)
class Searched(Found):
    """The filters found, at the excerpt's sample rate, with diagnostics from the first ICA run."""

    microphones: list[int]  # the microphone that each output is scaled to
    unconverged: float  # the share of bins in which ICA did not converge
    is_cut_short: bool = False  # the search was shortened because the sources seemed to move


def search_bands(
    prepared: Prepared,
    recipe: Recipe,
    excerpt: Excerpt,
    low: Excerpt,
    sources: int,
    images: Array | None,
    give_up: Movement | None,
) -> Searched:
    """Search for demixing filters, treating the treble separately if `low` omits it.

    `low` is either `excerpt` itself, or `excerpt` downsampled to the speech band.
    """
    reference, factor = prepared.channels.reference, excerpt.rate // low.rate
    bind = partial(
        bind_stages, recipe, reference=reference, positions=prepared.positions, images=images
    )
    audio, lengths = low.audio, framings(recipe.stft, low.rate, len(low.audio), sources)
    first = align_at(bind(low, [reference] * sources), lengths[0])
    microphones = output_microphones(first, low, reference, recipe.microphone_rule)
    stages = bind(low, microphones)
    filters = stages.design(first.mixture, first.demixing)
    moves = give_up and moves_beyond(
        give_up, fir.apply(filters, audio), audio[:, reference], low.rate
    )

    def search_low() -> Found:
        if moves:
            return brief_search(replace(stages, polish=None), lengths, filters, low, recipe.stft)
        return search(stages, lengths, filters, low, recipe.stft)

    if factor > 1 and (treble := find_treble(excerpt, factor)):
        upper = bind(treble.excerpt, microphones)
        upper = replace(upper, polish=None) if moves else upper
        search_upper: Callable[[], Found] = partial(
            _search_treble, upper, treble.excerpt, recipe.stft
        )
        found, above = map_if_small(lambda job: job(), [search_low, search_upper], audio.nbytes)
        top = matched(above.filters, treble, found.filters, low), treble.units
    else:
        found, top = search_low(), None
    candidates = [replace(one, frame=factor * one.frame) for one in found.candidates]
    whole = joined(found.filters, top, microphones, factor) if factor > 1 else found.filters
    return Searched(whole, candidates, microphones, first.unconverged, bool(moves))


def _search_treble(stages: Stages, excerpt: Excerpt, settings: Stft) -> Found:
    """Search only briefly for the treble band's filters, since that band has little power."""
    lengths = framings(settings, excerpt.rate, len(excerpt.audio), len(stages.microphones))
    start = align_at(stages, lengths[0])
    return brief_search(
        stages, lengths, stages.design(start.mixture, start.demixing), excerpt, settings
    )
