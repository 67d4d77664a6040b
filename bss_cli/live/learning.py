"""Learns new filters for a live stream from its recent audio, and blends them with the old ones."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.assignment import best_permutations
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.engines.demixing.blend import blend
from bss_cli.engines.demixing.learn import learn_filters
from bss_cli.errors import InputError
from bss_cli.layout.prepare import prepare
from bss_cli.methods.overlap import measure_overlap, output_magnitudes, point_weights
from bss_cli.recipe.request import Request

_RECENT_SECONDS = 4
"""Old and new filters are compared on only this many of the latest seconds, since the speakers may
have moved."""


def relearned(audio: Array, rate: int, request: Request, old: Array | None, ahead: int) -> Array:
    """Learn filters (N, M, tap) from audio (sample, M), keeping the output order of `old`.

    The filters look at most `ahead` samples into the future.
    """
    prepared, sources = prepare(in_memory(audio, rate), request), request.count or audio.shape[1]
    # Fewer sources can be separated if some channels are unusable, for example silent.
    usable = min(sources, max(len(prepared.channels.used), 2))
    demixed = learn_filters(prepared, replace(request, sources=usable), usable, None)
    if usable > 1 and any(notice.code == "one-position" for notice in demixed.notices):
        # With only one source, ICA would split it across the outputs.
        raise InputError("all sound comes from one position.")
    new = np.pad(
        _shortsighted(demixed.filters.taps, ahead), ((0, sources - usable), (0, 0), (0, 0))
    )
    if old is None:
        return np.asarray(new[np.argsort(-fir.apply(new, audio).var(axis=0), kind="stable")])
    before, after = fir.apply(old, audio), fir.apply(new, audio)
    lengths = np.outer(np.linalg.norm(before, axis=0), np.linalg.norm(after, axis=0))
    order = best_permutations((before.T @ after) ** 2 / (lengths**2 + TINY))

    recent = slice(-_RECENT_SECONDS * rate, -ahead)
    weights = point_weights(audio[recent, prepared.channels.used[0]], rate)
    overlaps = [
        measure_overlap(output_magnitudes(outputs[recent], rate), weights)
        for outputs in (before, after[:, order])
    ]
    return _shortsighted(blend([old, new[order]], overlaps, weights)[0], ahead)


def _shortsighted(filters: Array, ahead: int) -> Array:
    """Limit the filters' look-ahead by fading them to zero `ahead` taps before their centre.

    The causal taps are unchanged.
    """
    from_edge = np.arange(filters.shape[2]) - filters.shape[2] // 2 + ahead
    fade = np.sin(np.pi / 2 * np.clip(3 * from_edge / ahead, 0, 1)) ** 2
    return np.asarray(filters * fade, np.float32)
