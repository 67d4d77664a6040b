"""What breaks midway and cannot be mended: swapped channels, dropped samples, a change of gain.

Each compares the blocks before a moment with those after it. Talkers change too, so the tests rest
on what they cannot change: the room's fine structure, and the noise floor.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import unit_rows
from bss_cli.errors import Notice
from bss_cli.preparation.clocks import is_linked
from bss_cli.preparation.links import Blocks, Link

_SIDE_BLOCKS, _LEAST_BLOCKS = 12, 2
_ALIKE = 0.2
"""Fine structures with this cosine are the same; chance gives about 0.03."""
_CLEARLY = 2.5
_TURNED, _SURELY_TURNED = 0.3, 0.5
_SWAP_REACH = 8
"""Channels further apart than this are not compared, which bounds the time for large arrays."""
_SWAY_SECONDS = 0.00015
_LEAST_GAIN_DB = 3


def find_breaks(blocks: Blocks, numbers: list[int]) -> list[Notice]:
    """Warnings for blocks of the channels with these numbers."""
    sounding = blocks.sounding
    if sounding.sum() < 3 * _LEAST_BLOCKS:
        return []
    blocks = blocks if sounding.all() else blocks.only(sounding)
    # One cause can look like the later ones too.
    swap, turned = _swap(blocks.links, numbers)
    if turned > _SURELY_TURNED:
        return [swap]
    found = list(_drops(blocks, numbers)) or [swap] * (turned > _TURNED)
    return found or list(_gain_changes(blocks, numbers))


def _sides(link: Link, reach: int) -> tuple[Array, Array, Array]:
    """Moments (split,), and the fine structure (split, bin) of `reach` blocks before and after."""
    splits = np.arange(_LEAST_BLOCKS, len(link.times) - _LEAST_BLOCKS + 1)
    sums = np.insert(np.cumsum(link.fine, axis=0), 0, 0, axis=0)
    before = sums[splits] - sums[np.maximum(splits - reach, 0)]
    after = sums[np.minimum(splits + reach, len(sums) - 1)] - sums[splits]
    return (link.times[splits - 1] + link.times[splits]) / 2, before, after


def _swap(links: list[Link], numbers: list[int]) -> tuple[Notice, float]:
    """The likeliest swap, and how far it turns the difference of the two links round, up to 1."""
    sides = [_sides(link, len(link.times)) for link in links]
    times, both = sides[0][0], np.array([side[1:] for side in sides])
    cosines = {}
    for first, second in combinations(range(len(numbers)), 2):
        if second - first > _SWAP_REACH:
            continue
        own = both[second - 1]
        before, after = unit_rows(own - (both[first - 1] if first else own.conj()))
        cosines[first, second] = np.vecdot(before, after).real
    first, second = min(cosines, key=lambda pair: cosines[pair].min())
    message = (
        f"channels {numbers[first]} and {numbers[second]} swap places at about "
        f"{times[cosines[first, second].argmin()]:.1f} s. Swap them back, or split the file."
    )
    return Notice("channels-swapped", message), -float(cosines[first, second].min())


def _drops(blocks: Blocks, numbers: list[int]) -> Iterator[Notice]:
    slips = [_slip(link) or _loss(link, blocks, m) for m, link in enumerate(blocks.links, start=1)]
    for number, slip in zip(numbers[1:], slips, strict=True):
        if slip:
            time, late = slip
            # The channel that lost samples has everything earlier from then on.
            is_anchor = all(slips) and (late > 0 or len(slips) > 1)
            amount = f"{abs(late) * 1000:.1f} ms" if late else "over 0.1 s"
            against = f", or channel {numbers[0]} does" if not late and len(slips) == 1 else ""
            message = (
                f"channel {numbers[0] if is_anchor else number} drops or repeats {amount} of "
                f"samples at about {time:.1f} s{against}. Split the file there."
            )
            yield Notice("dropped-samples", message)
            if is_anchor:
                return


def _slip(link: Link) -> tuple[float, float] | None:
    """When the fine structure jumps in time, and by how many seconds it is later after that."""
    times, before, after = _sides(link, _SIDE_BLOCKS)
    lags, correlations = link.over_lags(unit_rows(before).conj() * unit_rows(after))
    cosines = correlations * len(lags) / 2
    shifted, same = cosines.max(axis=1), cosines[:, len(lags) // 2]
    split = int(np.argmax(shifted - same))
    if shifted[split] < max(_ALIKE, _CLEARLY * same[split]):
        return None
    # A talker who returns to an earlier position has not slipped.
    _, before, after = _sides(link, len(link.times))
    overall = link.over_lags(before[split].conj() * after[split])[1]
    best = cosines[split].argmax()
    is_lasting = overall[best] > 2 * overall[len(lags) // 2]
    if abs(lags[best]) < _SWAY_SECONDS:  # a head's sway can do as much for a moment
        is_lasting &= 2 <= split < len(times) - 2
    return (float(times[split]), float(lags[best])) if is_lasting else None


def _loss(link: Link, blocks: Blocks, channel: int) -> tuple[float, float] | None:
    """When a slip too large for a frame ends the link, or begins it; its size is given as zero."""
    heights = np.abs(np.fft.irfft(link.cross))
    is_lost = heights.max(axis=1) < 6 * np.sqrt((heights**2).mean(axis=1))
    levels = blocks.audio[:, [0, channel]].var(axis=2)
    is_loud = (levels > 0.25 * levels.mean(axis=0)).all(axis=1)
    for order in (slice(None), slice(None, None, -1)):
        tail = int(np.argmin(is_lost[order]))
        lost, kept = np.split(np.arange(len(is_lost))[order], [tail])
        is_clear = is_loud[lost].sum() > _LEAST_BLOCKS and is_lost[kept].mean() < 0.3
        if is_clear and not is_linked(link.only(lost)):
            return float(link.times[[lost[-1], kept[0]]].mean()), 0.0
    return None


def _gain_changes(blocks: Blocks, numbers: list[int]) -> Iterator[Notice]:
    if not any(map(is_linked, blocks.links)):  # a call's parties have nothing to be compared with
        return
    levels = 20 * np.log10(np.abs(blocks.spectra[..., 32::8]) + TINY)
    count, channels = levels.shape[:2]
    relative = np.median(levels - levels[:, :1], axis=(2, 3))
    relative -= np.median(relative, axis=1, keepdims=True) if channels > 2 else 0
    for m in range(channels) if channels > 2 else [1]:
        split = int(np.abs(np.cumsum(relative[:, m] - relative[:, m].mean())).argmax()) + 1
        before, after = np.split(relative[:, m], [split])
        if min(split, count - split) <= max(_LEAST_BLOCKS, count / 6):
            continue
        step = np.median(after) - np.median(before)
        spread = max(np.subtract(*np.quantile(side, [0.95, 0.05])) for side in (before, after))
        if abs(step) < max(_LEAST_GAIN_DB, spread):
            continue
        floors = [np.quantile(side, 0.1, axis=(0, 2)) for side in np.split(levels, [split])]
        rises = np.median(floors[1] - floors[0], axis=1)
        if abs((rises[m] - np.median(np.delete(rises, m))) / step - 1) < 0.3:
            is_anchor = channels == 2 and abs(rises[0]) > abs(rises[1])
            message = (
                f"the gain of channel {numbers[0 if is_anchor else m]} changes by "
                f"{-step if is_anchor else step:+.0f} dB at about "
                f"{blocks.times[split - 1 : split + 1].mean():.1f} s. Undo that, or split the file."
            )
            yield Notice("gain-change", message)
