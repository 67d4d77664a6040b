"""Finds two channels that are swapped partway through a recording, and possibly swapped back.

A swap mirrors the pair's cross-correlation in time for every source.
"""

from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces
from bss_cli.layout.cross_spectra import (
    SAME_SOURCE_COSINE,
    Blocks,
    Phat,
    moment_of_change,
)
from bss_cli.mend.repair import Repair, spans_in_words

_MOST_CHANNELS_APART = 8
"""Channels further apart than this are not compared, which bounds the time for large arrays."""
_LEAST_BLOCKS = 2
_SEARCH_SECONDS, _LPC_ORDER = 0.2, 16
_SHARPNESS = 8
"""Similarities between blocks are raised to this power, so that only the best matches count. Two
talkers who sit symmetrically can mimic a swap, but reach only about half its similarity."""


def find_swap(recording: Recording, channels: list[int], blocks: Blocks) -> list[Repair]:
    """Find the most likely swap among the channels, if there is one."""
    pairs = [
        (a, b) for a, b in combinations(range(len(channels)), 2) if b - a <= _MOST_CHANNELS_APART
    ]
    found = {pair: _mirrored_run(blocks.phat(*pair[::-1])) for pair in pairs}
    (first, second), (evidence, start, stop) = max(found.items(), key=lambda item: item[1])
    if not (evidence and _third_agrees(blocks, first, second, slice(start, stop))):
        return []
    phat, count = blocks.phat(second, first), len(blocks.times)
    known = phat.room.copy()
    known[start:stop] = known[start:stop].conj()
    # The blocks next to a change may contain both channel orders.
    known[[max(start - 1, 0), start, stop - 1, min(stop, count - 1)]] = 0

    def is_mirrored(other: Phat) -> Array:
        mirrored, plain = ((other.room @ one.T).real.max(axis=1) for one in (known, known.conj()))
        return np.asarray(mirrored**2 - plain**2)

    pair = [channels[first], channels[second]]
    begins = moment_of_change(recording, pair, blocks.around(start), is_mirrored)
    ends = recording.length
    if stop < count:
        ends = moment_of_change(recording, pair, blocks.around(stop), lambda x: -is_mirrored(x))
    begins, ends = (_refine_position(recording, pair, one) for one in (begins, ends))
    lower, higher = sorted(pair)
    return [Repair(lower, "swap", higher + 1, ((begins, ends),))]


def _third_agrees(blocks: Blocks, first: int, second: int, run: slice) -> bool:
    """Confirm a swap: the two channels must also exchange their cross-spectra with a third one.

    Symmetrical seats can look like a swap to two microphones, but not to three.
    """
    thirds = [m for m in range(blocks.audio.shape[1]) if m not in (first, second)][:2]
    for third in thirds:
        own, other = (blocks.phat(m, third) for m in (first, second))
        exchanged = (own.room[run] @ np.delete(other.room, run, axis=0).conj().T).real.max(axis=1)
        usual = own.similarities[run].max(axis=1)
        if np.quantile(exchanged, 0.75) < 0.6 * np.quantile(usual, 0.75):
            return False
    return True


def _mirrored_run(phat: Phat) -> tuple[float, int, int]:
    """Find the run of blocks that best matches the others when its correlation is time-reversed.

    Return (evidence, start, stop). The evidence is zero if no run looks like a swap.
    """
    count = len(phat.times)
    plain, mirrored = phat.similarities, (phat.room @ phat.room.T).real
    plain, mirrored = (np.where(one > SAME_SOURCE_COSINE, one, 0) for one in (plain, mirrored))
    np.fill_diagonal(mirrored, 0)
    if count < 3 * _LEAST_BLOCKS or not mirrored.any():
        return 0.0, 0, 0
    # `support` says how much better two blocks match if one's cross-correlation is time-reversed.
    # For each candidate run [start, stop), sum it over the pairs with exactly one block in the run.
    best = np.maximum(plain, mirrored).max(axis=1) + SAME_SOURCE_COSINE / 10
    scales = np.sqrt(np.outer(best, best))
    support = (mirrored / scales) ** _SHARPNESS - (plain / scales) ** _SHARPNESS
    sums = np.pad(support.cumsum(axis=0).cumsum(axis=1), (1, 0))
    inside = sums.diagonal() + sums.diagonal()[:, None] - sums - sums.T
    gains = np.triu(sums[-1] - sums[-1][:, None] - inside, _LEAST_BLOCKS)
    gains[:_LEAST_BLOCKS] = 0
    start, stop = divmod(int(gains.argmax()), count + 1)
    stop = count if stop > count - _LEAST_BLOCKS else stop
    if gains.max() <= 0:
        return 0.0, 0, 0
    is_inside = (start <= np.arange(count)) & (np.arange(count) < stop)
    across, within = np.ix_(is_inside, ~is_inside), np.ix_(is_inside, is_inside)
    usual, as_is = plain[within].max(axis=1), plain[across].max(axis=1)
    turned = mirrored[across].max(axis=1)
    fits = turned > np.maximum(0.7 * usual, 1.1 * as_is).clip(SAME_SOURCE_COSINE)
    # People move, so only some blocks of the run must match an outside block when time-reversed.
    # But reject the swap if many of them match better without the reversal.
    if fits.sum() < max(_LEAST_BLOCKS, 0.2 * np.count_nonzero(usual), 2 * np.sum(as_is > turned)):
        return 0.0, 0, 0
    # Two talkers who sit symmetrically about the microphones have mirrored cross-correlations, even
    # without a swap. So require two different mirrored sources, or a clear change that lasts to the
    # end.
    unlike = (
        phat.similarities[within][np.ix_(fits, fits)] + np.eye(fits.sum()) < SAME_SOURCE_COSINE / 2
    )
    is_lasting = stop == count and stop - start > count / 6
    is_lasting &= np.median(as_is) < 0.6 * np.median(turned)
    return float(gains.max() * (unlike.any() or is_lasting)), start, stop


def _refine_position(recording: Recording, pair: list[int], sample: int) -> int:
    """Find the exact sample of a swap, near `sample`.

    The difference of the two channels changes sign there, which linear prediction detects.
    """
    reach = round(_SEARCH_SECONDS * recording.rate)
    if not reach < sample < recording.length - reach:
        return sample
    first, second = read_pieces(recording, pair, np.full((1, 2), sample - reach), 2 * reach)[0]
    windows = sliding_window_view((first - second).astype(float), _LPC_ORDER + 1)
    whitening = np.r_[-np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0], 1]
    errors, count = windows @ whitening, len(windows) - _LPC_ORDER
    as_is, swapped = np.full((2, count), TINY)
    for k in range(_LPC_ORDER):  # each window that straddles the swap, by k + 1 samples
        before = windows[k : k + count, : _LPC_ORDER - k] @ whitening[: _LPC_ORDER - k]
        as_is += errors[k : k + count] ** 2
        swapped += (errors[k : k + count] - 2 * before) ** 2
    best = int(np.argmin(swapped / as_is))
    return sample - reach + _LPC_ORDER + best if swapped[best] < as_is[best] / 3 else sample


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    when = spans_in_words(repair, rate)
    return f"changes places with channel {repair.amount:.0f} {when}, and they were swapped back"
