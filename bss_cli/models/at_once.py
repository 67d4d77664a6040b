"""The separator for sources that are never alone: fixed filters, or the tracked full-rank model."""

from collections.abc import Callable
from dataclasses import replace

from bss_cli.frontend.excerpt import Excerpt
from bss_cli.frontend.prepare import Prepared
from bss_cli.models.crowd import learn_crowd
from bss_cli.scene.arrivals import count_range, count_sources, find_arrivals
from bss_cli.scene.scene import Crowd
from bss_cli.tracks.separation import Learned

_ALIKE = 0.1
"""The envelopes of cleanly separated outputs correlate less."""
_EMPTY_DB = -7
"""An output that lies further than this below the loudest holds no source."""

Fixed = Callable[[int], Learned]
"""Gives fixed filters for a number of sources, and keeps them."""


def count_at_once(crowd: Crowd, channels: int, fixed: Fixed) -> int:
    """The onsets' count, put to the test of fixed filters where it is in doubt."""
    count, (sure, possible) = crowd.count, count_range(crowd.arrivals)
    if crowd.separate:
        return min(count, channels)
    if (crowd.is_noisy and count < channels) or (crowd.has_walker and count > 1):
        return count  # fixed filters would fail with any count
    if count > channels:
        echoes = count_sources(crowd.arrivals) - count
        if sure - echoes > channels:
            return count
        # One source too many would leave the outputs alike, and would not drift.
        found = fixed(channels).diagnosis
        return channels if found.has_drift or found.envelope_correlation < _ALIKE else count
    if count == 1:  # sources that were panned differ in level alone, and have one delay
        two, has_second = fixed(2).diagnosis, possible > 1 and not crowd.has_walker
        is_clean = two.envelope_correlation < _ALIKE and not two.has_drift
        count += two.faintest_db > _EMPTY_DB and (is_clean or has_second)
    while 1 < count < channels and not fixed(count).diagnosis.has_drift:
        is_doubtful = possible > count or fixed(count).diagnosis.envelope_correlation > _ALIKE
        if not is_doubtful or fixed(count + 1).diagnosis.faintest_db < _EMPTY_DB:
            break
        count += 1
    return count


def learn_at_once(
    prepared: Prepared, excerpt: Excerpt, crowd: Crowd, count: int, fixed: Fixed, rule: int | str
) -> Learned:
    """Fixed filters, unless noise, the count or movement is against them."""
    channels, positions, front = len(prepared.channels.used), crowd.positions(count), None
    if crowd.separate and count <= channels:
        return because(fixed(count), "the sources have channels of their own", crowd)
    if crowd.separate:
        positions = [[one] for one in find_arrivals(excerpt.audio, excerpt.rate, count)][:count]
    if crowd.is_noisy and count < channels and count <= len(positions):
        reason = "there is much noise, and spare microphones to reduce it"
    elif count > channels:
        reason = "more sources sound at once than there are microphones"
    elif count == 1:
        return because(fixed(1), "there is one source", crowd)
    elif count <= len(positions) and (crowd.has_walker or fixed(count).diagnosis.shows_movement):
        reason = "the sources move, so that fixed filters leak"
        # Directions need the microphones themselves, and spare ones serve better than filters.
        is_useful = count == channels and prepared.positions is None and not crowd.has_walker
        if is_useful and set(fixed(count).microphones) == {prepared.channels.reference}:
            front = fixed(count).separator.taps
    else:
        reason = "the sources sound at once, and there are enough microphones"
        return because(fixed(count), reason, crowd)
    return because(learn_crowd(prepared, excerpt, positions, count, rule, front), reason, crowd)


def because(learned: Learned, reason: str, crowd: Crowd | None = None) -> Learned:
    """A separator with the reason for it, and the evidence."""
    evidence = crowd.evidence if crowd else {}
    return replace(learned, choice=learned.choice | {"reason": reason} | evidence)
