"""The strategy of `adaptive`: find the people, and learn the separator that suits them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bss_cli.analysis.diagnosis import Diagnosis
from bss_cli.diarization.arrivals import count_range, count_sources, find_arrivals
from bss_cli.diarization.diarize import Diarization, diarize
from bss_cli.diarization.given import with_given_turns
from bss_cli.diarization.turns import Turn
from bss_cli.dsp.blocks import Recording
from bss_cli.pipeline.fixed.learn import learn_filters
from bss_cli.pipeline.prepare import Prepared, spatial_excerpt
from bss_cli.pipeline.result import Learned
from bss_cli.pipeline.scene import Crowd, find_crowd, find_talkers
from bss_cli.pipeline.varying.conversation import learn_conversation
from bss_cli.pipeline.varying.learn import learn_crowd
from bss_cli.preparation.excerpt import Excerpt
from bss_cli.recipe.model import Recipe

_NOISY_DB = 16
_ALIKE = 0.1
_EMPTY_DB = -7
"""An output that holds no source lies further below the loudest."""

Fixed = Callable[[int], Learned]
"""Gives fixed filters for a number of sources."""


def learn_adaptive(
    prepared: Prepared,
    recipe: Recipe,
    sources: int | None,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The separator for any recording; `sources` and `turns` overrule what is found."""
    excerpt, channels = spatial_excerpt(prepared, recipe.learn_seconds), len(prepared.channels.used)
    found, rule = find_talkers(prepared, excerpt), recipe.microphone_rule
    if turns is not None:
        seconds = prepared.recording.length / prepared.recording.rate
        given = with_given_turns(found, turns, sources, seconds)
        return learn_conversation(prepared, excerpt, given, None, rule)
    told = diarize(found.activity, found.seats, sources) if sources else found

    @cache
    def fixed(count: int) -> Learned:
        can_track = not crowd or (count <= len(crowd.arrivals) and not crowd.separate)
        return learn_filters(prepared, recipe, count, images, can_track)

    crowd = find_crowd(excerpt, found, sources)
    if crowd is None:
        # Where people mostly speak together and keep still, fixed filters cancel them better.
        count = sources or len(found.people)
        if found.mostly_overlaps and 1 < count <= channels and not fixed(count).diagnosis.has_drift:
            return _because(fixed(count), "the sources sound at once, and keep still")
        return learn_conversation(prepared, excerpt, told, sources, rule)
    if crowd.count == 1 and told.takes_turns:
        return learn_conversation(prepared, excerpt, told, sources, rule)

    is_noisy = crowd.snr_db < _NOISY_DB and (sources or crowd.count) < channels
    count = sources or crowd.count
    if not (sources or crowd.separate or is_noisy or (crowd.has_walker and crowd.count > 1)):
        count = _checked_count(crowd, channels, lambda count: fixed(count).diagnosis)
    if count == 1 == crowd.count and _is_lively(found):
        return learn_conversation(prepared, excerpt, told, sources, rule)
    if crowd.separate and not sources:
        count = min(count, channels)
    learned = _at_once(prepared, excerpt, crowd, count, is_noisy, fixed, rule)
    is_lone = count == 1 and found.people and learned.separator.taps is not None
    turns_of_one = found.turns[:1] if is_lone else None
    return replace(learned, choice=learned.choice | crowd.evidence, turns=turns_of_one)


def _is_lively(found: Diarization) -> bool:
    """Whether a lone talker moves, or has other sound beside them: no fixed filters suit that."""
    if not found.people or not found.has_speech:
        return False
    stretches = [one for one in found.people[0] if len(one.alone)]
    levels = found.activity.levels_db(np.concatenate([one.alone for one in found.people[0]]))
    return bool(len(stretches) > 1 or found.has_other_sound.any() or np.ptp(levels) > 10)


def _at_once(
    prepared: Prepared,
    excerpt: Excerpt,
    crowd: Crowd,
    count: int,
    is_noisy: bool,
    fixed: Fixed,
    rule: int | str,
) -> Learned:
    """Fixed filters, unless noise, the count or movement is against them."""
    channels = len(prepared.channels.used)
    if crowd.separate and count <= channels:
        return _because(fixed(count), "the sources have channels of their own")
    positions, front = crowd.positions(count), None
    if crowd.separate or not crowd.arrivals:
        positions = [[one] for one in find_arrivals(excerpt.audio, excerpt.rate, count)][:count]
    if is_noisy and count <= len(positions):
        reason = "there is much noise, and spare microphones to reduce it"
    elif count > channels:
        reason = "more sources sound at once than there are microphones"
    elif count == 1:
        return _because(fixed(1), "there is one source")
    elif count <= len(positions) and (crowd.has_walker or fixed(count).diagnosis.shows_movement):
        reason = "the sources move, so that fixed filters leak"
        # Directions need the microphones themselves, and spare ones serve better than filters.
        is_useful = count == channels and prepared.positions is None and not crowd.has_walker
        if is_useful and set(fixed(count).microphones) == {prepared.channels.reference}:
            front = fixed(count).separator.taps
    else:
        return _because(fixed(count), "the sources sound at once, and there are enough microphones")
    return _because(learn_crowd(prepared, excerpt, positions, count, rule, front), reason)


def _because(learned: Learned, reason: str) -> Learned:
    return replace(learned, choice=learned.choice | {"reason": reason})


def _checked_count(crowd: Crowd, channels: int, separated: Callable[[int], Diagnosis]) -> int:
    """The onsets' count, put to the test of fixed filters where it is in doubt."""
    count, (sure, possible) = crowd.count, count_range(crowd.arrivals)
    sure -= count_sources(crowd.arrivals) - count  # echoes
    if count > channels:
        if sure > channels:
            return count
        # One source too many would leave the outputs alike, and would not drift.
        found = separated(channels)
        return channels if found.has_drift or found.likeness < _ALIKE else count
    if count == 1:  # sources that were panned differ in level alone, and have one delay
        two = separated(2)
        is_clean = two.likeness < _ALIKE and not two.has_drift
        count += two.faintest_db > _EMPTY_DB and (
            is_clean or (possible > 1 and not crowd.has_walker)
        )
    while 1 < count < channels and not separated(count).has_drift:
        is_doubtful = possible > count or separated(count).likeness > _ALIKE
        if not is_doubtful or separated(count + 1).faintest_db < _EMPTY_DB:
            break
        count += 1
    return count
